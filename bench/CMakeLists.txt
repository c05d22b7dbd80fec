find_package(benchmark QUIET)
find_library(HEADROOM_ROCKSDB_LIBRARY rocksdb)
if(NOT benchmark_FOUND OR NOT HEADROOM_ROCKSDB_LIBRARY)
  message(STATUS "Leaving out the benchmarks: they need Google Benchmark and RocksDB")
  return()
endif()

add_executable(headroom_bench footprint.cpp harness.cpp hits.cpp main.cpp production.cpp sharing.cpp snapshot.cpp)
headroom_compile_options(headroom_bench)
target_include_directories(headroom_bench PRIVATE "${PROJECT_SOURCE_DIR}")
target_include_directories(headroom_bench SYSTEM PRIVATE "${HEADROOM_XXHASH_INCLUDE_DIR}" "${Boost_INCLUDE_DIR}")
target_link_libraries(headroom_bench PRIVATE
  headroom::headroom benchmark::benchmark "${HEADROOM_ROCKSDB_LIBRARY}")

# Only that every benchmark runs: at this scale the figures mean nothing.
add_test(NAME Benchmarks.run COMMAND headroom_bench --smoke)
set_tests_properties(Benchmarks.run PROPERTIES TIMEOUT 300)

if(TARGET headroom::redis AND TARGET headroom_cli)
  find_package(HeadroomHiredis REQUIRED)
  add_executable(local_cache_bench harness.cpp local_cache.cpp)
  headroom_compile_options(local_cache_bench)
  target_include_directories(local_cache_bench PRIVATE "${PROJECT_SOURCE_DIR}")
  target_link_libraries(local_cache_bench PRIVATE headroom::redis HeadroomHiredis::hiredis benchmark::benchmark)
  add_test(NAME Benchmarks.server COMMAND /usr/bin/python3 "${CMAKE_CURRENT_SOURCE_DIR}/server.py" --smoke
    --program $<TARGET_FILE:headroom_cli> --local-cache-program $<TARGET_FILE:local_cache_bench>)
  set_tests_properties(Benchmarks.server PROPERTIES TIMEOUT 300)
endif()
