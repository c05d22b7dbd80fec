# Defines HeadroomHiredis::hiredis. Not every release of hiredis ships a CMake package, and the name differs so that a
# project can still use one beside this.
find_path(HeadroomHiredis_INCLUDE_DIR hiredis/hiredis.h)
find_library(HeadroomHiredis_LIBRARY hiredis)
if(HeadroomHiredis_INCLUDE_DIR)
  include("${CMAKE_CURRENT_LIST_DIR}/HeadroomVersions.cmake")
  headroom_read_version(HeadroomHiredis_VERSION "${HeadroomHiredis_INCLUDE_DIR}/hiredis/hiredis.h" HIREDIS_MAJOR HIREDIS_MINOR)
endif()

include(FindPackageHandleStandardArgs)
find_package_handle_standard_args(HeadroomHiredis REQUIRED_VARS HeadroomHiredis_LIBRARY HeadroomHiredis_INCLUDE_DIR
  REASON_FAILURE_MESSAGE "On Debian, install libhiredis-dev.")

if(HeadroomHiredis_FOUND AND NOT TARGET HeadroomHiredis::hiredis)
  add_library(HeadroomHiredis::hiredis UNKNOWN IMPORTED)
  set_target_properties(HeadroomHiredis::hiredis PROPERTIES
    IMPORTED_LOCATION "${HeadroomHiredis_LIBRARY}" INTERFACE_INCLUDE_DIRECTORIES "${HeadroomHiredis_INCLUDE_DIR}")
endif()
