headroom_optional_module(config
  SOURCES src/cache_xml.cpp src/config_text.cpp src/geode_properties.cpp src/java_properties.cpp
    src/read_config.cpp src/region_attributes.cpp src/setting.cpp src/space.cpp src/spring_xml.cpp
    src/start_cache.cpp src/xml.cpp
  HEADERS config.hpp
  MODULES disk local_cache
  PACKAGE pugixml OLDEST 1.12 LIBRARY pugixml::pugixml LINK_NAME pugixml DEBIAN libpugixml-dev)
# Apart, so that a program that only reads configuration does not load RocksDB.
set_source_files_properties(src/start_cache.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

# It is part of glibc, unless GNU's libiconv is installed and hides that one.
find_package(Iconv REQUIRED)
if(TARGET headroom_config AND NOT Iconv_IS_BUILT_IN)
  headroom_link_package(headroom_config Iconv Iconv::Iconv iconv libc6-dev)
endif()
