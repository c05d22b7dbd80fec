headroom_test(resp_test LIBRARIES test_support headroom::server
  SOURCES commands/commands_test.cpp commands/differential_test.cpp net/limits_test.cpp tools_test.cpp client/tracking_test.cpp
    common/databases_test.cpp net/tls_test.cpp script/scripts_test.cpp)
target_compile_definitions(resp_test PRIVATE HEADROOM_PYTHON_CLIENTS="${CMAKE_CURRENT_SOURCE_DIR}")

include(http.cmake)
