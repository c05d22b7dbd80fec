headroom_test(resp_test LIBRARIES test_support headroom::server
  SOURCES commands/commands_test.cpp commands/differential_test.cpp net/limits_test.cpp tools_test.cpp client/tracking_test.cpp
    common/databases_test.cpp net/tls_test.cpp script/scripts_test.cpp)
target_compile_definitions(resp_test PRIVATE HEADROOM_PYTHON_CLIENTS="${CMAKE_CURRENT_SOURCE_DIR}")

include(http.cmake)

# These stand in for Lua and OpenSSL where those are missing. Here they are only compiled.
add_library(stand_ins OBJECT "${PROJECT_SOURCE_DIR}/server/src/script/without_lua.cpp"
  "${PROJECT_SOURCE_DIR}/stream/src/without_tls.cpp")
headroom_compile_options(stand_ins)
target_include_directories(stand_ins PRIVATE "${PROJECT_SOURCE_DIR}")
target_link_libraries(stand_ins PRIVATE headroom::headroom)
