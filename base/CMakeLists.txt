headroom_core_module(
  src/bytes.cpp src/cgroup.cpp src/error.cpp src/logger.cpp src/pages.cpp src/spin_lock.cpp src/thread.cpp
  src/thread_slot.cpp src/time_bound.cpp src/utf8.cpp src/wait_graph.cpp)
