headroom_optional_module(local_cache
  SOURCES src/copies.cpp src/follower.cpp src/local_cache.cpp src/region_master.cpp
  HEADERS local_cache.hpp master.hpp)
target_include_directories(headroom_local_cache SYSTEM PRIVATE "${Boost_INCLUDE_DIR}")

headroom_optional_module(redis
  SOURCES src/redis_address.cpp src/redis_feed.cpp src/redis_link.cpp src/redis_master.cpp src/redis_nodes.cpp
    src/redis_router.cpp src/redis_slots.cpp
  HEADERS redis_master.hpp
  MODULES local_cache stream
  PACKAGE HeadroomHiredis OLDEST 0.14 LIBRARY HeadroomHiredis::hiredis LINK_NAME hiredis DEBIAN libhiredis-dev)
