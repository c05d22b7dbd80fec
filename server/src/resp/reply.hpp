// Writes replies in RESP2 or RESP3, and the ways in which a command gives up.
#pragma once

#include <array>
#include <charconv>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <stdexcept>
#include <string_view>
#include <type_traits>

#include <headroom/error.hpp>

#include "server/src/common/buffer.hpp"

namespace headroom::detail {

/// The command's reply is this error, which starts with its kind, such as "ERR".
struct Refusal : std::runtime_error {
  using std::runtime_error::runtime_error;
  explicit Refusal(const Error& error);
};

/// A refusal that may come halfway through a command, and so fails the whole transaction that it is in.
struct Abort : Refusal {
  using Refusal::Refusal;
};

/// The result's value, or a Refusal with the library's message.
template <typename T>
T or_refuse(Result<T> result) {
  if (!result) throw Refusal(result.error());
  if constexpr (!std::is_void_v<T>) return std::move(*result);
}

/// The reply has no room yet. The command has changed nothing, and runs again later.
struct NoRoom : std::exception {};

/// Each method may throw NoRoom, or Abort if one reply alone passes the limit.
class Reply {
 public:
  /// A command that has begun can write this much without waiting, and so may act before it replies.
  static constexpr std::size_t assured_room = 1024;

  Reply(Buffer& out, std::size_t limit) noexcept : out_(out), limit_(limit) {}

  void begin() {
    start_ = out_.size();
    reserve(assured_room);
  }
  /// How much of the present reply is written.
  std::size_t size() const noexcept { return out_.size() - start_; }
  void rewind(std::size_t size = 0) noexcept { out_.truncate(start_ + size); }

  /// For a reply whose size is known in advance, so that the client waits only once.
  void reserve(std::size_t bytes) {
    if (bytes > out_.room().size()) grow(bytes);
  }

  int protocol() const noexcept { return protocol_; }
  void set_protocol(int protocol) noexcept { protocol_ = protocol; }

  void raw(std::string_view bytes) {
    reserve(bytes.size());
    out_.append(bytes);
  }
  /// Puts these bytes in front of the present reply, for a header that is known only at the end.
  void prepend(std::string_view bytes);
  void ok() { raw("+OK\r\n"); }
  void status(std::string_view word);
  /// It is cut to fit the assured room, and stays one line whatever a client has put into it.
  void error(std::string_view text);
  void integer(std::integral auto number) { header(':', number); }
  void string(std::string_view bytes, char type = '$') {
    reserve(bytes.size() + framing);
    header(type, bytes.size());
    out_.append(bytes);
    out_.append("\r\n");
  }
  /// Lines for people to read.
  void text(std::string_view lines);
  void null() { raw(protocol_ == 2 ? "$-1\r\n" : "_\r\n"); }
  void null_array() { raw(protocol_ == 2 ? "*-1\r\n" : "_\r\n"); }
  void array(std::size_t size) { header('*', size); }
  void map(std::size_t pairs) { protocol_ == 2 ? array(2 * pairs) : header('%', pairs); }
  void set(std::size_t size) { header(protocol_ == 2 ? '*' : '~', size); }
  void push(std::size_t size) { header(protocol_ == 2 ? '*' : '>', size); }
  void strings(const auto& all) {
    array(all.size());
    for (const auto& each : all) string(each);
  }

  static constexpr std::size_t framing = 32;  // More than the header and the line ends of any string.

 private:
  void grow(std::size_t bytes);
  void header(char type, std::integral auto number) {
    constexpr std::size_t longest = 24;
    reserve(longest);
    char* const start = out_.room().data();
    *start = type;
    out_.extend(static_cast<std::size_t>(std::to_chars(start + 1, start + longest, number).ptr - start));
    out_.append("\r\n");
  }

  Buffer& out_;
  const std::size_t limit_;
  std::size_t start_ = 0;
  int protocol_ = 2;
};

}  // namespace headroom::detail
