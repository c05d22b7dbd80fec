#include "base/src/threads/thread.hpp"

#include <dlfcn.h>
#include <pthread.h>

#include <csignal>
#include <latch>
#include <memory>
#include <system_error>

#include "base/src/errors.hpp"
#include "base/src/system/pages.hpp"

namespace headroom::detail {
namespace {

void release_unused_stack() noexcept {
  constexpr std::size_t kept = std::size_t{64} << 10U;
  pthread_attr_t attributes;
  if (pthread_getattr_np(pthread_self(), &attributes) != 0) return;
  void* lowest = nullptr;
  std::size_t size = 0;
  pthread_attr_getstack(&attributes, &lowest, &size);
  pthread_attr_destroy(&attributes);
  const auto unused =
      reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0)) - reinterpret_cast<std::uintptr_t>(lowest);
  if (unused > kept && unused < size) Pages::unlock_and_release(lowest, round_down(unused - kept, Pages::page_size()));
}

// After mlockall(MCL_FUTURE) a new thread's whole stack is resident, usually 8 MiB. Each gives that back before the
// next starts.
std::thread start_with_small_stack(std::function<void()> body) {
  const auto released = std::make_shared<std::latch>(1);
  std::thread thread([released, body = std::move(body)] {
    release_unused_stack();
    released->count_down();
    body();
  });
  released->wait();
  return thread;
}

}  // namespace

Result<std::thread> start_thread(const char* name, std::function<void()> body) noexcept {
  sigset_t blocked;
  sigset_t previous;
  sigfillset(&blocked);
  for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGPROF}) sigdelset(&blocked, fault);
  pthread_sigmask(SIG_BLOCK, &blocked, &previous);

  Result<std::thread> thread = guarded([&]() -> Result<std::thread> {
    try {
      std::thread started =
          Pages::host_populates_new_memory() ? start_with_small_stack(std::move(body)) : std::thread(std::move(body));
      pthread_setname_np(started.native_handle(), name);
      return started;
    } catch (const std::system_error& error) {
      return fail_with_text(Errc::system_error, std::string("cannot start the thread ") + name + ": " + error.what() +
                                                    "; check RLIMIT_NPROC and the cgroup's pids.max");
    }
  });
  pthread_sigmask(SIG_SETMASK, &previous, nullptr);
  return thread;
}

void keep_library_loaded() noexcept {
  static const char in_this_library = 0;
  if (Dl_info library{}; dladdr(&in_this_library, &library) != 0) {
    dlopen(library.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
  }
}

void abandon_thread(std::thread& thread) noexcept {
  keep_library_loaded();
  thread.detach();
}

void finish_thread(std::thread& thread) noexcept {
  if (!thread.joinable()) return;
  if (thread.get_id() == std::this_thread::get_id()) {
    abandon_thread(thread);
  } else {
    thread.join();
  }
}

}  // namespace headroom::detail
