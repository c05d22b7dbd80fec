// What happens to the library's objects in the child of a fork. Thread-safe.
//
// The child has none of their threads, and their locks may be held for ever. Their files and sockets are still the
// parent's. So an inherited object refuses every call that would need any of those, and is never destroyed.
#pragma once

#include <atomic>
#include <memory>
#include <utility>

#include "base/src/errors.hpp"

namespace headroom::detail {

/// Has the child of every later fork call `reset`, which makes a global lock usable again. Returns whether it will.
bool call_in_forked_child(void (*reset)()) noexcept;

/// Remembers the process in which it was created.
class HomeProcess {
 public:
  HomeProcess() noexcept;

  bool is_inherited() const noexcept { return forks_at_creation_ != forks.load(std::memory_order_relaxed); }

 private:
  static std::atomic<unsigned> forks;  // Between the first process and this one.

  unsigned forks_at_creation_;
};

inline Failure inherited() noexcept {
  return fail(Errc::closed, "this was created before fork(), and belongs to the parent process; create a new one");
}

/// As std::make_shared, except that a child process does not destroy what it has inherited.
template <typename T, typename... Arguments>
std::shared_ptr<T> make_shared_for_this_process(Arguments&&... arguments) {
  return {new T(std::forward<Arguments>(arguments)...), [home = HomeProcess()](T* object) {
            if (!home.is_inherited()) delete object;
          }};
}

}  // namespace headroom::detail
