// RocksDB's library is not instrumented. TSan would see one writer copy another's batch with memcpy, but not the
// atomics that hand it over. So in programs that run RocksDB it leaves out what such library calls touch. Locks still
// count, and so do Headroom's own loads and stores. It halts at a race, since disk_writer never lives to report one.
#if defined(__SANITIZE_THREAD__)
extern "C" const char* __tsan_default_options() { return "ignore_noninstrumented_modules=1:halt_on_error=1"; }
#endif
