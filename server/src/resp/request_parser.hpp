// Finds requests in a client's bytes: flat arrays of bulk strings, or inline commands as typed into telnet.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace headroom::detail {

using Arguments = std::span<const std::string_view>;

/// The most keys, or commands, in one transaction. The server needs a few hundred bytes for each while it runs.
constexpr std::size_t max_keys_within(std::size_t max_request_size) noexcept {
  return std::max<std::size_t>(32'768, max_request_size / 256);
}

struct RequestLimits {
  std::size_t bytes;
  std::size_t arguments = 2 * max_keys_within(bytes) + 1;  // An MSET of that many.
};

class RequestParser {
 public:
  static constexpr std::size_t max_inline_size = 65'536;

  struct Parsed {
    enum class Kind : std::uint8_t { request, incomplete, malformed };

    Kind kind;
    std::size_t size = 0;  // Of a request; of an incomplete one, the least that it can turn out to be.
    const char* error = "";
  };

  /// Parses the request that `bytes` start with. After `incomplete`, the next call must get the same bytes and more,
  /// which it does not read again.
  Parsed parse(std::string_view bytes, RequestLimits limits);
  /// Of the last request, and valid as long as its bytes. A blank line or an empty array has none.
  Arguments arguments() const noexcept { return arguments_; }
  /// Forgets the arguments, and frees the memory of a long list.
  void trim() noexcept;

 private:
  Parsed parse_array(std::string_view bytes, RequestLimits limits);
  Parsed parse_inline(std::string_view bytes, RequestLimits limits);

  std::vector<std::string_view> arguments_;
  std::string unquoted_;          // What the arguments of an inline command point into.
  std::size_t checked_ = 0;       // How far into an incomplete request it has read.
  std::size_t strings_left_ = 0;  // From there on.
};

}  // namespace headroom::detail
