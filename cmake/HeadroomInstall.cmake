# Installs the library with its CMake package and pkg-config file, and describes the Debian package.
include(CMakePackageConfigHelpers)

set(package_dir "${CMAKE_INSTALL_LIBDIR}/cmake/headroom")
install(TARGETS headroom EXPORT headroom-targets INCLUDES DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
install(EXPORT headroom-targets NAMESPACE headroom:: DESTINATION "${package_dir}")

# Each optional module has an export file of its own, so that a user who lacks its libraries loses only that module.
set(module_imports "")
set(module_debian_packages "")
get_property(optional_modules GLOBAL PROPERTY HEADROOM_OPTIONAL_MODULES)
foreach(module IN LISTS optional_modules)
  install(TARGETS headroom_${module} EXPORT headroom-${module}-targets)
  install(EXPORT headroom-${module}-targets NAMESPACE headroom:: DESTINATION "${package_dir}")
  get_property(needed_modules TARGET headroom_${module} PROPERTY HEADROOM_MODULES)
  get_property(needed_packages TARGET headroom_${module} PROPERTY HEADROOM_PACKAGES)
  get_property(debian_packages TARGET headroom_${module} PROPERTY HEADROOM_DEBIAN)
  string(APPEND module_imports "_headroom_import_module(${module} \"${needed_modules}\" \"${needed_packages}\")\n")
  list(APPEND module_debian_packages ${debian_packages})
endforeach()
file(CONFIGURE OUTPUT headroom-modules.cmake CONTENT "${module_imports}")

# A program written against one release works with every later one.
write_basic_package_version_file(headroom-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/headroom-config.cmake cmake/FindHwloc.cmake cmake/FindHeadroomRocksDB.cmake
  cmake/FindHeadroomHiredis.cmake
  "${PROJECT_BINARY_DIR}/headroom-config-version.cmake" "${PROJECT_BINARY_DIR}/headroom-modules.cmake"
  DESTINATION "${package_dir}")

# Paths are relative to the file itself, so that the prefix can be chosen at install time.
file(RELATIVE_PATH include_from_pkgconfig "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
configure_file(cmake/headroom.pc.in headroom.pc @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/headroom.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
install(FILES LICENSE TYPE DOC)

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR DEB)
  set(CPACK_PACKAGE_CONTACT "Headroom maintainers")
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_SECTION libdevel)
  set(CPACK_DEBIAN_PACKAGE_DEPENDS "libexpected-dev, libhwloc-dev")
  list(REMOVE_DUPLICATES module_debian_packages)
  list(JOIN module_debian_packages ", " CPACK_DEBIAN_PACKAGE_RECOMMENDS)
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
  set(CPACK_STRIP_FILES ON)
  include(CPack)
endif()
