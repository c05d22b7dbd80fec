# Defines HeadroomLua::lua, which is Lua 5.1: scripts for Redis are written in that version, and later ones differ.
function(_headroom_is_lua_5_1 result directory)
  file(STRINGS "${directory}/lua.h" version REGEX "^#define[ \t]+LUA_VERSION_NUM[ \t]+501")
  if(NOT version OR EXISTS "${directory}/luajit.h")
    set(${result} FALSE PARENT_SCOPE)
  endif()
endfunction()
find_path(HeadroomLua_INCLUDE_DIR lua.h PATH_SUFFIXES lua5.1 lua-5.1 lua51 VALIDATOR _headroom_is_lua_5_1)
if(HeadroomLua_INCLUDE_DIR)
  # Beside its headers, the library may have no version in its name.
  find_library(HeadroomLua_LIBRARY NAMES lua5.1 lua-5.1 lua51 lua NAMES_PER_DIR HINTS "${HeadroomLua_INCLUDE_DIR}/../lib")
endif()

include(FindPackageHandleStandardArgs)
find_package_handle_standard_args(HeadroomLua REQUIRED_VARS HeadroomLua_LIBRARY HeadroomLua_INCLUDE_DIR
  REASON_FAILURE_MESSAGE "On Debian, install liblua5.1-0-dev.")

if(HeadroomLua_FOUND AND NOT TARGET HeadroomLua::lua)
  add_library(HeadroomLua::lua UNKNOWN IMPORTED)
  set_target_properties(HeadroomLua::lua PROPERTIES
    IMPORTED_LOCATION "${HeadroomLua_LIBRARY}" INTERFACE_INCLUDE_DIRECTORIES "${HeadroomLua_INCLUDE_DIR}")
endif()
