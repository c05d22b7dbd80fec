// Writes JSON, front to back. Not thread-safe.
#pragma once

#include <concepts>
#include <string>
#include <string_view>
#include <utility>

#include "base/src/errors.hpp"

namespace headroom::detail::http {

class JsonWriter {
 public:
  /// `bracket` is '{' or '['.
  JsonWriter& open(char bracket) { return item({&bracket, 1}, false); }
  JsonWriter& close(char bracket) {
    text_ += bracket;
    needs_comma_ = true;
    return *this;
  }
  JsonWriter& key(std::string_view name) { return item(quote(name) + ':', false); }

  /// `text` is UTF-8.
  JsonWriter& value(std::string_view text) { return item(quote(text), true); }
  /// `number` is finite.
  JsonWriter& value(double number) { return item(format_number(number), true); }
  template <std::integral Number>
  JsonWriter& value(Number number) {
    if constexpr (std::same_as<Number, bool>) {
      return item(number ? "true" : "false", true);
    } else {
      return item(std::to_string(number), true);
    }
  }

  std::string finish() { return std::move(text_); }

 private:
  static std::string quote(std::string_view text) {
    constexpr std::string_view hex = "0123456789abcdef";
    std::string quoted = "\"";
    for (const char c : text) {
      const auto byte = static_cast<unsigned char>(c);
      if (byte < 0x20 || c == '"' || c == '\\' || c == '<') {
        quoted += {'\\', 'u', '0', '0', hex[byte / 16], hex[byte % 16]};
      } else {
        quoted += c;
      }
    }
    return quoted + '"';
  }

  JsonWriter& item(std::string_view text, bool is_complete) {
    if (std::exchange(needs_comma_, is_complete)) text_ += ',';
    text_ += text;
    return *this;
  }

  std::string text_;
  bool needs_comma_ = false;
};

}  // namespace headroom::detail::http
