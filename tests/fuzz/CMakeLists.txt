# The fuzz targets run in clang's ASan build. Other builds only know how to compile them, which is enough for lint.
if(HEADROOM_SANITIZE MATCHES address AND CMAKE_CXX_COMPILER_ID STREQUAL Clang)
  set(fuzzing ON)
  # The depth of the stack varies with its random address, which would make runs differ.
  # Tracing comparisons of integers costs much and finds little in text. Those of strings are still seen.
  set(coverage -O1 -fsanitize=fuzzer-no-link -fno-sanitize-coverage=stack-depth,trace-cmp)
else()
  set(fuzzing OFF)
  set(coverage "")
  set_directory_properties(PROPERTIES EXCLUDE_FROM_ALL ON)
endif()

add_library(fuzz_support OBJECT fuzz.cpp)
headroom_compile_options(fuzz_support)
target_include_directories(fuzz_support PUBLIC "${PROJECT_SOURCE_DIR}")
target_include_directories(fuzz_support SYSTEM PUBLIC "${HEADROOM_XXHASH_INCLUDE_DIR}")
target_link_libraries(fuzz_support PUBLIC headroom::headroom)
add_custom_target(fuzzers)

# headroom_fuzzer(NAME RUNS count [COVER file...] [LIBRARIES target...]) builds NAME_fuzz.cpp, and tests seeds/NAME.
# The files after COVER are compiled again with coverage, which would slow down the rest of their library.
function(headroom_fuzzer name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" RUNS "COVER;LIBRARIES")
  set(target ${name}_fuzz)
  add_executable(${target} ${target}.cpp)
  headroom_compile_options(${target})
  target_link_libraries(${target} PRIVATE fuzz_support ${arg_LIBRARIES})
  if(NOT fuzzing)
    return()
  endif()
  list(TRANSFORM arg_COVER PREPEND "${PROJECT_SOURCE_DIR}/")
  target_sources(${target} PRIVATE ${arg_COVER})
  target_compile_options(${target} PRIVATE ${coverage})
  target_link_options(${target} PRIVATE -fsanitize=fuzzer)
  add_dependencies(fuzzers ${target})

  file(GLOB seeds CONFIGURE_DEPENDS seeds/${name}/*)
  list(JOIN seeds , seeds)
  # Mutations that are taken from comparisons would hold addresses, which differ from run to run.
  add_test(NAME Fuzz.${name} COMMAND ${target} -seed=1 -runs=${arg_RUNS} -use_cmp=0 -seed_inputs=${seeds})
  set_tests_properties(Fuzz.${name} PROPERTIES TIMEOUT 300)
endfunction()

headroom_fuzzer(snapshot RUNS 10000 COVER regions/src/snapshot/reading.cpp)

if(TARGET headroom_cli)
  find_package(fmt REQUIRED)
  headroom_fuzzer(trace RUNS 5000 LIBRARIES fmt::fmt COVER
    cli/src/common/text.cpp cli/src/trace/byte_input.cpp cli/src/trace/line_reader.cpp cli/src/trace/monitor_reader.cpp
    cli/src/trace/oracle_reader.cpp cli/src/trace/request.cpp cli/src/trace/table_reader.cpp cli/src/trace/text_input.cpp
    cli/src/trace/trace_columns.cpp cli/src/trace/trace_reader.cpp cli/src/trace/twitter_reader.cpp
    cli/src/trace/unpacker.cpp)
endif()

if(TARGET headroom::config)
  target_compile_options(headroom_config PRIVATE ${coverage})
  headroom_fuzzer(properties RUNS 1000 LIBRARIES headroom::config)
  headroom_fuzzer(xml RUNS 5000 LIBRARIES headroom::config)
endif()

if(TARGET headroom::server)
  headroom_fuzzer(request RUNS 20000 COVER server/src/resp/request_parser.cpp)
endif()
