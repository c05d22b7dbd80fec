if(NOT TARGET headroom::redis)
  return()
endif()
find_package(HeadroomHiredis REQUIRED)
find_program(HEADROOM_NUTCRACKER nutcracker)  # Without it the test fails, and says so.

add_executable(local_cache_test
  backends.cpp conformance_test.cpp local_cache_test.cpp mishaps_test.cpp redis_master_test.cpp)
headroom_test_options(local_cache_test)
target_compile_definitions(local_cache_test PRIVATE HEADROOM_NUTCRACKER="${HEADROOM_NUTCRACKER}")
target_link_libraries(local_cache_test PRIVATE
  test_support headroom::redis headroom::server HeadroomHiredis::hiredis GTest::gtest_main)

# A suite is one test, so that its cases share their servers: a cluster takes seconds to form.
foreach(suite Conformance LocalCacheTest Mishaps RedisMasterTest)
  add_test(NAME LocalCache.${suite} COMMAND local_cache_test --gtest_filter=*${suite}.*)
  set_tests_properties(LocalCache.${suite} PROPERTIES TIMEOUT 600 FAIL_REGULAR_EXPRESSION "Running 0 tests")
endforeach()
if(NOT HEADROOM_SANITIZE)
  set_tests_properties(LocalCache.Mishaps PROPERTIES RUN_SERIAL ON)  # It holds the caches to a time.
endif()
