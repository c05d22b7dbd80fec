// What a signal does, for as long as this object lives.
#pragma once

#include <csignal>

namespace headroom::cli {

class SignalAction {
 public:
  /// A handler interrupts the system call in progress.
  SignalAction(int signal, void (*handler)(int)) : signal_(signal) {
    struct sigaction action{};
    action.sa_handler = handler;
    sigaction(signal, &action, &previous_);
  }
  SignalAction(const SignalAction&) = delete;
  SignalAction& operator=(const SignalAction&) = delete;
  ~SignalAction() { sigaction(signal_, &previous_, nullptr); }

 private:
  int signal_;
  struct sigaction previous_{};
};

}  // namespace headroom::cli
