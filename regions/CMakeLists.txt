headroom_core_module(
  src/backing.cpp src/backing_eviction.cpp src/backing_reads.cpp src/backing_writes.cpp src/cache.cpp
  src/cache_core.cpp src/claims.cpp src/dispatcher.cpp src/entry_mover.cpp src/internals.cpp src/listeners.cpp
  src/loads.cpp src/priority_eviction.cpp src/region_batches.cpp src/region_core.cpp src/registry.cpp src/relief.cpp
  src/resize.cpp src/staged.cpp src/strategy_host.cpp src/validation.cpp src/watermarks.cpp
  src/entry/hazards.cpp src/entry/retired_blocks.cpp
  src/index/deadline_queue.cpp src/index/key_hash.cpp src/index/segment.cpp
  src/expiry/expirer.cpp
  HOT src/admission.cpp src/region.cpp src/region_eviction.cpp src/region_expiry.cpp src/region_linking.cpp
  src/region_reads.cpp src/region_writes.cpp
  src/entry/entry_store.cpp src/entry/retired_entries.cpp
  src/index/adaptive.cpp src/index/index.cpp src/index/table.cpp)
