# Finds Boost's headers. CMake 4 has no module for them, and Boost's own package is not always installed with them.
find_path(Boost_INCLUDE_DIR boost/version.hpp HINTS ${Boost_ROOT} ${BOOST_ROOT} ENV BOOST_ROOT PATH_SUFFIXES include)
if(Boost_INCLUDE_DIR)
  include("${CMAKE_CURRENT_LIST_DIR}/HeadroomVersions.cmake")
  headroom_read_version(number "${Boost_INCLUDE_DIR}/boost/version.hpp" BOOST_VERSION)
  math(EXPR major "${number} / 100000")
  math(EXPR minor "${number} / 100 % 1000")
  set(HeadroomBoost_VERSION ${major}.${minor})
endif()

include(FindPackageHandleStandardArgs)
find_package_handle_standard_args(HeadroomBoost REQUIRED_VARS Boost_INCLUDE_DIR VERSION_VAR HeadroomBoost_VERSION
  REASON_FAILURE_MESSAGE "On Debian, install libboost-dev.")
