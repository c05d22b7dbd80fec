// A headless Chromium with one tab, driven through its DevTools pipe. It resolves no name, and so reaches only
// 127.0.0.1.
#pragma once

#include <sys/types.h>

#include <string>

#include "tests/support/support.hpp"

namespace headroom::test {

class Browser {
 public:
  Browser();
  Browser(const Browser&) = delete;
  Browser& operator=(const Browser&) = delete;
  ~Browser() { stop(); }

  void visit(const std::string& address);
  void set_width(int pixels);
  /// The value of a JavaScript expression on one line, as text. `$` and `$$` find elements, as in the console.
  std::string evaluate(const std::string& expression);
  /// Waits for the expression to have that value.
  testing::AssertionResult shows(const std::string& expression, const std::string& expected);

 private:
  void spawn();
  void stop();
  /// Returns the JSON of the reply.
  std::string call(const std::string& method, const std::string& parameters);
  std::string next_message();

  TemporaryDirectory directory_;
  pid_t process_ = 0;  // Also its process group.
  int socket_ = -1;
  std::string input_;
  int calls_ = 0;
  std::string session_;
};

}  // namespace headroom::test
