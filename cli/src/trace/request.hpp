// What every layout of trace is read as.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

namespace headroom::cli {

enum class Action : std::uint8_t {
  read,        ///< And a put on a miss.
  read_alone,  ///< It missed in the traced cache too, so the trace has whatever write followed.
  write,
  remove,
};

struct Request {
  std::string_view key;
  std::optional<std::size_t> value_size{};
  Action action = Action::read;
  std::uint64_t repeats = 1;
  std::size_t key_size = 0;  ///< Of the real key, if the trace has a shorter name for it.
};

/// Tells the user something that does not stop the command.
using NoteSink = std::function<void(const std::string& note)>;

class RequestSource {
 public:
  virtual ~RequestSource() = default;

  /// The key is valid until the next call. Bad input throws `Failure`, with its place, the value and the fix.
  [[nodiscard]] virtual std::optional<Request> next() = 0;
};

/// What a trace's word for an operation means, such as "GET" or "delete". A read of size 0 is a `read_alone`.
[[nodiscard]] std::optional<Action> action_named(std::string_view word, std::optional<std::size_t> value_size);

}  // namespace headroom::cli
