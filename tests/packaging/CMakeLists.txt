# Each test builds a program outside the checkout, as a user would.
foreach(route find_package fetch_content pkg_config deb guide)
  add_test(NAME Packaging.${route}
    COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/consume" ${route} "${PROJECT_SOURCE_DIR}" "${PROJECT_BINARY_DIR}")
  set_tests_properties(Packaging.${route} PROPERTIES
    ENVIRONMENT "CXX=${CMAKE_CXX_COMPILER}" RESOURCE_LOCK install_manifest TIMEOUT 600)
endforeach()
