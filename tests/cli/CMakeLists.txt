find_package(nlohmann_json REQUIRED)

headroom_test(cli_test
  SOURCES demo/demo_test.cpp program.cpp program_test.cpp replay/layouts_test.cpp
    replay/public_traces_test.cpp replay/replay_test.cpp trace/trace_reader_test.cpp
  LIBRARIES headroom_cli_lib nlohmann_json::nlohmann_json)
target_compile_definitions(cli_test PRIVATE HEADROOM_PROGRAM="$<TARGET_FILE:headroom_cli>")
add_dependencies(cli_test headroom_cli)
if(TARGET headroom::config)
  target_sources(cli_test PRIVATE check_test.cpp)
endif()
if(TARGET headroom_shell)
  target_sources(cli_test PRIVATE
    manual_examples_test.cpp shell/prompt_test.cpp shell/region_commands_test.cpp shell/script_test.cpp shell/server_commands_test.cpp
    shell/serving_test.cpp)
  target_link_libraries(cli_test PRIVATE test_support disk_tsan headroom::config headroom::server)
  string(REPLACE "," "+" sanitizers "${HEADROOM_SANITIZE}")  # A comma would split the expression.
  target_compile_definitions(cli_test PRIVATE HEADROOM_IS_SANITIZED=$<BOOL:${sanitizers}>)
  if(HEADROOM_SANITIZE STREQUAL thread)
    target_link_libraries(headroom_cli PRIVATE disk_tsan)  # Its servers run RocksDB.
  endif()
endif()
