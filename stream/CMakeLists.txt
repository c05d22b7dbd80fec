# What the server, the Redis master and the shell share. It has no public header.
headroom_find(lack OpenSSL 1.1.1 libssl-dev)
if(lack)
  message(STATUS "Leaving out TLS: ${lack}")
  headroom_optional_module(stream SOURCES src/stream.cpp src/without_tls.cpp)
else()
  headroom_optional_module(stream SOURCES src/stream.cpp src/tls.cpp)
  headroom_link_package(headroom_stream OpenSSL OpenSSL::SSL "ssl;crypto" libssl-dev)
endif()
