# The suites that run on both databases.
if(TARGET headroom::sqlite OR TARGET headroom::postgresql)
  add_library(sql_cases OBJECT sql/sql_conformance_test.cpp sql/sql_region_test.cpp)
  headroom_test_options(sql_cases)
  target_link_libraries(sql_cases PUBLIC test_support)
endif()

if(TARGET headroom::sqlite)
  find_package(SQLite3 REQUIRED)
  headroom_test(sqlite_test PREFIX sqlite. SOURCES sqlite/sqlite_test.cpp
    LIBRARIES sql_cases test_support headroom::sqlite SQLite::SQLite3)
endif()

if(TARGET headroom::postgresql)
  find_package(PostgreSQL REQUIRED)
  file(GLOB debian_servers /usr/lib/postgresql/*/bin)
  find_program(HEADROOM_INITDB initdb HINTS ${debian_servers})  # Without it the test fails, and says so.
  cmake_path(GET HEADROOM_INITDB PARENT_PATH server_programs)

  add_library(postgresql_server STATIC postgresql/postgresql_server.cpp)
  headroom_test_options(postgresql_server)
  target_compile_definitions(postgresql_server PRIVATE HEADROOM_POSTGRESQL_PROGRAMS="${server_programs}")
  target_link_libraries(postgresql_server PUBLIC test_support PostgreSQL::PostgreSQL)

  # All its cases are one test, so that they share one server, which is that process's child and cannot outlive it.
  add_executable(postgresql_test postgresql/postgresql_test.cpp)
  headroom_test_options(postgresql_test)
  target_link_libraries(postgresql_test PRIVATE
    postgresql_server sql_cases test_support headroom::postgresql PostgreSQL::PostgreSQL GTest::gtest_main ${CMAKE_DL_LIBS})
  add_test(NAME postgresql.AllCases COMMAND postgresql_test)
  set_tests_properties(postgresql.AllCases PROPERTIES TIMEOUT 600)
endif()
