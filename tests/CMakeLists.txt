find_package(GTest REQUIRED)
include(GoogleTest)

# Optimizing GoogleTest's macros takes longer than running them, the more so once they are instrumented.
set(test_optimization -O1)
if(HEADROOM_SANITIZE)
  set(test_optimization -O0)
endif()

# Every test would parse these again, and instantiate the same templates.
file(CONFIGURE OUTPUT test_headers.cpp CONTENT "")
add_library(test_headers OBJECT "${CMAKE_CURRENT_BINARY_DIR}/test_headers.cpp")
headroom_compile_options(test_headers)
target_compile_options(test_headers PRIVATE ${test_optimization})
target_link_libraries(test_headers PRIVATE GTest::gmock)
target_precompile_headers(test_headers PRIVATE <gmock/gmock.h> <gtest/gtest.h> <tl/expected.hpp> <algorithm> <chrono>
  <condition_variable> <filesystem> <fstream> <future> <latch> <list> <random> <ranges> <shared_mutex> <span> <thread>)

# For a target whose sources are test cases.
function(headroom_test_options target)
  headroom_compile_options(${target})
  target_compile_options(${target} PRIVATE ${test_optimization})
  target_precompile_headers(${target} REUSE_FROM test_headers)
endfunction()

# headroom_test(NAME SOURCES file... [LIBRARIES target...] [PREFIX text])
# Tests may include private headers, by their path from the project's root.
function(headroom_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "PREFIX" "SOURCES;LIBRARIES")
  add_executable(${name} ${arg_SOURCES})
  headroom_test_options(${name})
  target_include_directories(${name} PRIVATE "${PROJECT_SOURCE_DIR}")
  target_link_libraries(${name} PRIVATE ${arg_LIBRARIES} headroom::headroom GTest::gmock GTest::gtest_main)
  gtest_discover_tests(${name} TEST_PREFIX "${arg_PREFIX}" NO_PRETTY_VALUES DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 120
    PROPERTIES TIMEOUT 300 ENVIRONMENT MIMALLOC_RECLAIM_ON_FREE=0) # As docs/tuning.md advises for mimalloc 3.0.1.
endfunction()

add_library(test_support STATIC support/fakes.cpp support/loopback.cpp support/structure_check.cpp support/support.cpp)
headroom_compile_options(test_support)
target_include_directories(test_support PUBLIC "${PROJECT_SOURCE_DIR}")
target_include_directories(test_support SYSTEM PUBLIC "${HEADROOM_XXHASH_INCLUDE_DIR}" "${Boost_INCLUDE_DIR}")
target_link_libraries(test_support PUBLIC headroom::headroom GTest::gmock)
# Debian's redis-tools has the server under the second name, and unlike redis-server it starts no service.
find_program(HEADROOM_REDIS_SERVER NAMES redis-server redis-check-rdb)
target_compile_definitions(test_support PRIVATE HEADROOM_REDIS_SERVER="${HEADROOM_REDIS_SERVER}")

headroom_test(core_test LIBRARIES test_support SOURCES
  base/base_test.cpp
  stats/stats_test.cpp
  offheap/arena_test.cpp
  offheap/zones_test.cpp
  resource-manager/cgroup_test.cpp
  resource-manager/resource_manager_test.cpp
  evictor-pool/evictor_pool_test.cpp
  regions/core/cache_test.cpp
  regions/entry/entry_test.cpp
  regions/eviction/eviction_test.cpp
  regions/entry/off_heap_test.cpp
  regions/core/operations_test.cpp
  regions/eviction/process_test.cpp
  proof/linearizability.cpp
  proof/linearizability_test.cpp)

headroom_test(features_test LIBRARIES test_support SOURCES
  host/sandbox_test.cpp
  resource-manager/watermarks_test.cpp
  regions/write/batch_test.cpp
  regions/write/bounded_work_test.cpp
  regions/expiry/expiry_test.cpp
  regions/events/backlog_test.cpp
  regions/events/listener_test.cpp
  regions/eviction/budget_test.cpp
  regions/eviction/hit_ratio_test.cpp
  regions/eviction/sharing_test.cpp
  regions/write/many_cores_test.cpp
  regions/backing/overflow_test.cpp
  regions/backing/source_test.cpp
  regions/backing/strategy_test.cpp)

headroom_test(restart_test LIBRARIES test_support headroom::c SOURCES
  regions/backing/refresh_test.cpp
  regions/snapshot/file_test.cpp
  regions/snapshot/snapshot_test.cpp
  c-api/c_api_test.cpp)

find_program(HEADROOM_PROMTOOL promtool)
if(HEADROOM_PROMTOOL)
  set_property(SOURCE stats/stats_test.cpp PROPERTY COMPILE_DEFINITIONS HEADROOM_PROMTOOL="${HEADROOM_PROMTOOL}")
endif()

find_package(rapidcheck REQUIRED)
headroom_test(model_test LIBRARIES test_support rapidcheck SOURCES proof/backed_model_test.cpp proof/model_test.cpp)

# These replace operator new.
add_library(failing_new OBJECT support/failing_new.cpp)
headroom_compile_options(failing_new)
target_include_directories(failing_new PRIVATE "${PROJECT_SOURCE_DIR}")
if(HEADROOM_SANITIZE STREQUAL thread AND CMAKE_CXX_COMPILER_ID STREQUAL Clang)
  # That part of TSan is its own operator new, which is not weak. It still sees the calls to malloc and free.
  target_link_options(failing_new INTERFACE -fno-sanitize-link-c++-runtime)
endif()
headroom_test(injection_test LIBRARIES test_support failing_new ${CMAKE_DL_LIBS}
  SOURCES proof/injection_test.cpp regions/write/no_memory_test.cpp)

add_executable(soak proof/soak.cpp)
headroom_compile_options(soak)
target_link_libraries(soak PRIVATE test_support failing_new)
add_test(NAME Soak.short COMMAND soak 10)
set_tests_properties(Soak.short PROPERTIES TIMEOUT 300)

# A sanitizer brings its own malloc, and its runtime cannot be linked from another project.
if(NOT HEADROOM_SANITIZE)
  add_library(allocator_cases OBJECT resource-manager/allocator_test.cpp)
  headroom_compile_options(allocator_cases)
  target_link_libraries(allocator_cases PUBLIC test_support)
  foreach(allocator glibc jemalloc mimalloc tcmalloc)
    headroom_test(${allocator}_test PREFIX ${allocator}. LIBRARIES allocator_cases test_support
      SOURCES support/allocator_name.cpp)
    headroom_use_allocator(${allocator}_test ${allocator})
  endforeach()

  headroom_test(untrimmable_test PREFIX untrimmable. LIBRARIES allocator_cases test_support
    SOURCES support/untrimmable_malloc.cpp)

  # These fork, and measure the process.
  add_library(test_plugin MODULE host/plugin.cpp)
  headroom_compile_options(test_plugin)
  set_target_properties(test_plugin PROPERTIES CXX_VISIBILITY_PRESET hidden)
  target_link_libraries(test_plugin PRIVATE headroom::headroom)
  target_link_options(test_plugin PRIVATE LINKER:--exclude-libs,ALL)
  headroom_test(host_test LIBRARIES test_support ${CMAKE_DL_LIBS}
    SOURCES host/footprint_test.cpp host/fork_test.cpp host/plugin_test.cpp host/queue_memory_test.cpp
    host/resident_size_test.cpp host/snapshot_test.cpp)
  set_property(SOURCE host/plugin_test.cpp PROPERTY COMPILE_DEFINITIONS HEADROOM_PLUGIN="$<TARGET_FILE:test_plugin>")
  add_dependencies(host_test test_plugin)

  add_subdirectory(packaging)
endif()

add_subdirectory(storage)
add_subdirectory(local-cache)
add_subdirectory(server)

if(TARGET headroom::config)
  headroom_test(config_test LIBRARIES test_support disk_tsan headroom::config
    SOURCES config/cache_xml_test.cpp config/properties_test.cpp config/start_test.cpp)
endif()

if(TARGET headroom_cli)
  add_subdirectory(cli)
endif()

add_subdirectory(docs)
add_subdirectory(fuzz)
