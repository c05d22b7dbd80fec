# Each test builds a program outside the checkout, as a user would.
foreach(route find_package fetch_content pkg_config deb guide released shared)
  add_test(NAME Packaging.${route}
    COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/consume" ${route} "${PROJECT_SOURCE_DIR}" "${PROJECT_BINARY_DIR}")
  set_tests_properties(Packaging.${route} PROPERTIES
    ENVIRONMENT "CXX=${CMAKE_CXX_COMPILER}" TIMEOUT 900)
endforeach()
# These install from this build, which writes one list of files.
set_tests_properties(Packaging.find_package Packaging.pkg_config Packaging.deb Packaging.guide Packaging.released
  PROPERTIES RESOURCE_LOCK install_manifest)
# They take longest, so they should start first.
set_tests_properties(Packaging.shared Packaging.fetch_content PROPERTIES COST 100)
