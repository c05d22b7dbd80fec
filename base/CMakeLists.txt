headroom_core_module(
  src/bytes.cpp src/error.cpp src/logger.cpp src/utf8.cpp
  src/system/cgroup.cpp src/system/fork.cpp src/system/pages.cpp src/system/time_bound.cpp
  src/threads/periodic_thread.cpp src/threads/spin_lock.cpp src/threads/thread.cpp src/threads/thread_slot.cpp
  src/threads/wait_graph.cpp)
