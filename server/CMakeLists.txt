set(asio_sources
  src/common/listen.cpp src/net/connection.cpp src/net/resp_service.cpp src/http/exchange.cpp src/http/service.cpp)
set(other_sources
  src/common/buffer.cpp src/common/client_memory.cpp src/common/databases.cpp src/common/numbers_file.cpp
  src/common/settings.cpp src/common/words.cpp
  src/resp/reply.cpp src/resp/request_parser.cpp
  src/script/budget.cpp src/script/script_cache.cpp
  src/client/client_state.cpp src/client/clients.cpp src/client/multi.cpp src/client/right_of_way.cpp
  src/client/tracking.cpp src/client/transaction.cpp
  src/admin/admin.cpp src/admin/metrics.cpp src/admin/options.cpp src/admin/regions.cpp
  src/commands/client_command.cpp src/commands/commands.cpp src/commands/connection_commands.cpp
  src/commands/deadlines.cpp src/commands/execute.cpp src/commands/info_command.cpp src/commands/key_commands.cpp
  src/commands/keyspace_commands.cpp src/commands/script_commands.cpp src/commands/server_commands.cpp
  src/commands/string_commands.cpp src/commands/tracking_commands.cpp src/commands/transaction_commands.cpp
  src/net/session.cpp
  src/http/access.cpp src/http/message.cpp src/http/metrics.cpp src/http/routes.cpp src/http/state.cpp
  src/server.cpp)

# Asio and Beast are among Boost's headers, which the core needs already.
headroom_find(lack HeadroomBoost 1.74 libboost-dev)
if(lack)
  message(STATUS "Leaving out headroom::server: ${lack}")
  return()
endif()
headroom_optional_module(server SOURCES ${asio_sources} ${other_sources} HEADERS server.hpp MODULES stream)
target_include_directories(headroom_server SYSTEM PRIVATE "${HEADROOM_XXHASH_INCLUDE_DIR}" "${Boost_INCLUDE_DIR}")
target_compile_definitions(headroom_server PRIVATE HEADROOM_VERSION="${PROJECT_VERSION}")

# Asio is slow to compile, so what needs it is one unit.
set_target_properties(headroom_server PROPERTIES UNITY_BUILD_MODE GROUP)
set_source_files_properties(${asio_sources} PROPERTIES UNITY_GROUP asio)
set_source_files_properties(${other_sources} PROPERTIES UNITY_GROUP others)

headroom_find(lack HeadroomLua 5.1 liblua5.1-0-dev)
if(lack)
  message(STATUS "Leaving scripts out of headroom::server: ${lack}")
  target_sources(headroom_server PRIVATE src/script/without_lua.cpp)
else()
  set(lua_sources conversions.cpp guards.cpp pattern.cpp pattern_functions.cpp run.cpp sandbox.cpp)
  list(TRANSFORM lua_sources PREPEND src/script/)
  target_sources(headroom_server PRIVATE ${lua_sources})
  set_source_files_properties(${lua_sources} PROPERTIES UNITY_GROUP lua)
  get_filename_component(lua_name "${HeadroomLua_LIBRARY}" NAME)
  string(REGEX REPLACE "^lib(.*)\\.(so|a)$" "\\1" lua_name "${lua_name}")
  headroom_link_package(headroom_server HeadroomLua HeadroomLua::lua ${lua_name} liblua5.1-0-dev)
endif()

# The page's three files become one string in the library.
foreach(part css js html)
  file(READ src/http/page.${part} page_${part})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS src/http/page.${part})
endforeach()
string(CONFIGURE "${page_html}" page @ONLY)
configure_file(src/http/page_text.hpp.in generated/http_page_text.hpp @ONLY)
target_include_directories(headroom_server PRIVATE "${CMAKE_CURRENT_BINARY_DIR}/generated")
