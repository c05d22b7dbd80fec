#include "base/src/threads/thread.hpp"

#include <pthread.h>

#include <csignal>
#include <system_error>

#include "base/src/errors.hpp"

namespace headroom::detail {

Result<std::thread> start_thread(const char* name, std::function<void()> body) noexcept {
  sigset_t blocked;
  sigset_t previous;
  sigfillset(&blocked);
  for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGPROF}) sigdelset(&blocked, fault);
  pthread_sigmask(SIG_BLOCK, &blocked, &previous);

  Result<std::thread> thread = guarded([&]() -> Result<std::thread> {
    try {
      std::thread started(std::move(body));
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

void finish_thread(std::thread& thread) noexcept {
  if (!thread.joinable()) return;
  if (thread.get_id() == std::this_thread::get_id()) {
    thread.detach();
  } else {
    thread.join();
  }
}

}  // namespace headroom::detail
