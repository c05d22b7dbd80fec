set(asio_sources src/connection.cpp src/listen.cpp src/resp_service.cpp)
set(other_sources
  src/admin.cpp
  src/buffer.cpp src/client_command.cpp src/client_memory.cpp src/clients.cpp src/commands.cpp
  src/connection_commands.cpp src/deadlines.cpp src/info_command.cpp src/key_commands.cpp src/multi.cpp src/reply.cpp
  src/request_parser.cpp src/server.cpp src/server_commands.cpp src/session.cpp src/settings.cpp
  src/string_commands.cpp src/tracking.cpp src/transaction.cpp src/words.cpp)

# Asio and Beast are among Boost's headers, which the core needs already.
headroom_optional_module(server SOURCES ${asio_sources} ${other_sources} HEADERS server.hpp)
target_include_directories(headroom_server SYSTEM PRIVATE "${HEADROOM_XXHASH_INCLUDE_DIR}" ${Boost_INCLUDE_DIRS})
target_compile_definitions(headroom_server PRIVATE HEADROOM_VERSION="${PROJECT_VERSION}")

# Asio is slow to compile, so what needs it is one unit.
set_target_properties(headroom_server PROPERTIES UNITY_BUILD_MODE GROUP)
set_source_files_properties(${asio_sources} PROPERTIES UNITY_GROUP asio)
set_source_files_properties(${other_sources} PROPERTIES UNITY_GROUP others)
