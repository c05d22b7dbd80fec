// An output stream that may be a terminal: lasting text, and below it a status that is redrawn in place.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace headroom::cli {

/// The values are ANSI's.
enum class Style : std::uint8_t { bold = 1, dim = 2, red = 31, green = 32, yellow = 33 };

/// Not thread-safe. Every write leaves the cursor visible and the colours reset, so a signal needs no cleaning up.
class Terminal {
 public:
  /// Borrows the descriptor.
  explicit Terminal(int descriptor);
  Terminal(const Terminal&) = delete;
  Terminal& operator=(const Terminal&) = delete;
  ~Terminal();

  /// Whether this is a terminal that can redraw.
  [[nodiscard]] bool is_live() const { return live_; }
  [[nodiscard]] bool shows_unicode() const { return unicode_; }
  /// In columns, now.
  [[nodiscard]] std::size_t width() const;
  /// The text unchanged, if this is no terminal or NO_COLOR is set.
  [[nodiscard]] std::string styled(std::string_view text, Style style) const;

  /// Writes text that stays, in place of the status. Throws `Failure` if it cannot.
  void print(std::string_view text);
  /// Replaces the status, with each line cut to the width. Does nothing unless `is_live`.
  void show_status(const std::vector<std::string>& lines);
  void clear_status();

 private:
  std::string rewind_over_status();
  void write(std::string_view bytes) const;

  int descriptor_;
  bool live_;
  bool coloured_;
  bool unicode_;
  std::size_t status_height_ = 0;  // The cursor is this many lines below the status's first.
};

}  // namespace headroom::cli
