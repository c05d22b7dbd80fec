// From the lines of a script or of the prompt to the words of each command.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "cli/src/shell/syntax/command.hpp"

namespace headroom::cli {

class CommandSplitter {
 public:
  /// The words of the command that this line ends, which are none for a blank line or a comment. `nullopt` if the
  /// command goes on. Throws `UsageError` at a quote that is not closed, and then starts afresh.
  std::optional<Words> add_line(std::string_view line);
  /// At the end of the input. Throws `UsageError` if that cuts a command or a comment short.
  void finish() const;

  bool is_within_command() const { return is_continued_; }
  /// The command that was last ended, on one line.
  const std::string& text() const { return text_; }

 private:
  std::string text_;
  bool is_continued_ = false;
  bool in_block_comment_ = false;
};

}  // namespace headroom::cli
