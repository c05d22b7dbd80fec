headroom_core_module(
  src/defragmenter.cpp src/numa_nodes.cpp src/packing.cpp src/slab_usage.cpp src/window.cpp
  HOT src/arena.cpp src/free_lists.cpp src/slabs.cpp src/zone.cpp)
