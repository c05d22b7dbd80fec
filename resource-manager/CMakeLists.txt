headroom_core_module(
  src/allocator.cpp src/events.cpp src/maxima.cpp src/process_memory.cpp src/resource_manager.cpp src/resources.cpp
  src/thresholds.cpp)
