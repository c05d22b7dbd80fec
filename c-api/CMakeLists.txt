# Always shared, since other languages load it at run time. Unless the core is shared too, it has the core inside.
headroom_optional_module(c SHARED SOURCES src/functions.cpp src/options.cpp src/statistics.cpp HEADERS c.h)
target_compile_definitions(headroom_c PRIVATE HEADROOM_VERSION="${PROJECT_VERSION}")
