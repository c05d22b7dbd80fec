headroom_core_module(
  src/entry/hazards.cpp src/entry/retired_blocks.cpp
  src/index/deadline_queue.cpp src/index/key_hash.cpp src/index/miniature.cpp src/index/segment.cpp
  src/map/hit_ratio_estimator.cpp
  src/events/dispatcher.cpp src/events/listeners.cpp
  src/expiry/expirer.cpp
  src/eviction/absences.cpp src/eviction/entry_mover.cpp src/eviction/page_releaser.cpp src/eviction/priority_eviction.cpp
  src/eviction/divider.cpp src/eviction/reclaimer.cpp src/eviction/turns.cpp
  src/backing/backed_remover.cpp src/backing/backing.cpp src/backing/disk.cpp src/backing/key_locks.cpp
  src/backing/loader.cpp src/backing/loads.cpp src/backing/source.cpp src/backing/strategy_host.cpp
  src/backing/refresher.cpp src/backing/write_through.cpp
  src/core/cache.cpp src/core/cache_core.cpp src/core/internal_cache.cpp src/core/internal_region.cpp
  src/core/monitor.cpp src/core/neighbours.cpp src/core/region_core.cpp src/core/registry.cpp
  src/core/resource_setups.cpp src/core/validation.cpp
  src/snapshot/file.cpp src/snapshot/load.cpp src/snapshot/reading.cpp src/snapshot/restorer.cpp src/snapshot/save.cpp
  src/snapshot/write_behind.cpp src/snapshot/writing.cpp
  HOT
  src/entry/entry_store.cpp src/entry/retired_entries.cpp
  src/index/adaptive.cpp src/index/index.cpp src/index/table.cpp
  src/map/entry_map.cpp src/map/entry_map_search.cpp
  src/expiry/region_expiry.cpp
  src/eviction/region_evictor.cpp
  src/write/admission.cpp src/write/pending_write.cpp src/write/room_maker.cpp src/write/writer.cpp
  src/read/fast_read.cpp src/read/reader.cpp
  src/core/region.cpp src/core/region_writes.cpp)
# Apart, so that the fuzzer can put its own copy in its place.
set_source_files_properties(src/snapshot/reading.cpp TARGET_DIRECTORY headroom PROPERTIES UNITY_GROUP snapshot_reading)
