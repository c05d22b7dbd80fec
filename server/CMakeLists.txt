set(asio_sources src/connection.cpp src/listen.cpp src/resp_service.cpp)
set(other_sources
  src/admin.cpp src/admin_metrics.cpp src/admin_options.cpp src/admin_regions.cpp
  src/buffer.cpp src/client_command.cpp src/client_memory.cpp src/clients.cpp src/commands.cpp
  src/connection_commands.cpp src/deadlines.cpp src/info_command.cpp src/key_commands.cpp src/multi.cpp src/reply.cpp
  src/request_parser.cpp src/server.cpp src/server_commands.cpp src/session.cpp src/settings.cpp
  src/string_commands.cpp src/tracking.cpp src/transaction.cpp src/words.cpp)
list(APPEND asio_sources src/http_exchange.cpp src/http_service.cpp)
list(APPEND other_sources
  src/http_access.cpp src/http_message.cpp src/http_metrics.cpp src/http_routes.cpp src/http_state.cpp)

# Asio and Beast are among Boost's headers, which the core needs already.
headroom_optional_module(server SOURCES ${asio_sources} ${other_sources} HEADERS server.hpp)
target_include_directories(headroom_server SYSTEM PRIVATE "${HEADROOM_XXHASH_INCLUDE_DIR}" ${Boost_INCLUDE_DIRS})
target_compile_definitions(headroom_server PRIVATE HEADROOM_VERSION="${PROJECT_VERSION}")

# Asio is slow to compile, so what needs it is one unit.
set_target_properties(headroom_server PROPERTIES UNITY_BUILD_MODE GROUP)
set_source_files_properties(${asio_sources} PROPERTIES UNITY_GROUP asio)
set_source_files_properties(${other_sources} PROPERTIES UNITY_GROUP others)

# The page's three files become one string in the library.
foreach(part css js html)
  file(READ src/http_page.${part} page_${part})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS src/http_page.${part})
endforeach()
string(CONFIGURE "${page_html}" page @ONLY)
configure_file(src/http_page_text.hpp.in generated/http_page_text.hpp @ONLY)
target_include_directories(headroom_server PRIVATE "${CMAKE_CURRENT_BINARY_DIR}/generated")
