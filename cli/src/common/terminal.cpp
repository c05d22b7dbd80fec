#include "cli/src/common/terminal.hpp"

#include <fmt/format.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <cerrno>
#include <cstdlib>
#include <system_error>
#include <utility>

#include "cli/src/common/failure.hpp"

namespace headroom::cli {
namespace {

constexpr std::string_view hide_cursor = "\x1b[?25l";
constexpr std::string_view show_cursor = "\x1b[?25h";
constexpr std::string_view erase_rest_of_line = "\x1b[K";
constexpr std::string_view erase_rest_of_screen = "\x1b[J";

std::string_view environment(const char* name) {
  const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): the program never changes its environment.
  return value == nullptr ? "" : value;
}

bool locale_is_utf8() {
  for (const char* name : {"LC_ALL", "LC_CTYPE", "LANG"}) {
    const std::string_view locale = environment(name);
    if (!locale.empty()) return locale.ends_with("UTF-8") || locale.ends_with("utf8");
  }
  return false;
}

// A line that wrapped would throw off the count of lines to go back. Styles take no room, and all are kept.
std::string clip(std::string_view line, std::size_t columns) {
  std::string clipped;
  std::size_t used = 0;
  bool in_style = false;
  for (const char c : line) {
    in_style = in_style || c == '\x1b';
    const bool continues_character = (c & 0xC0) == 0x80;
    if (!in_style && !continues_character) ++used;
    if (in_style || used <= columns) clipped += c;
    in_style = in_style && c != 'm';
  }
  return clipped;
}

}  // namespace

Terminal::Terminal(int descriptor)
    : descriptor_(descriptor),
      live_(isatty(descriptor) == 1 && environment("TERM") != "dumb"),
      coloured_(live_ && environment("NO_COLOR").empty()),
      unicode_(locale_is_utf8()) {}

Terminal::~Terminal() {
  try {
    clear_status();
  } catch (...) {  // NOLINT(bugprone-empty-catch): a terminal that has gone shows no status.
  }
}

std::size_t Terminal::width() const {
  winsize size{};
  return ioctl(descriptor_, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80;
}

std::string Terminal::styled(std::string_view text, Style style) const {
  return coloured_ ? fmt::format("\x1b[{}m{}\x1b[0m", static_cast<int>(style), text) : std::string(text);
}

void Terminal::print(std::string_view text) {
  clear_status();
  write(text);
}

void Terminal::show_status(const std::vector<std::string>& lines) {
  if (!live_) return;
  // The last column stays free, since terminals disagree on where the cursor is once it is filled.
  const std::size_t columns = width() - 1;
  std::string frame = rewind_over_status();
  for (const std::string& line : lines) frame += fmt::format("{}{}\n", clip(line, columns), erase_rest_of_line);
  write(fmt::format("{}{}{}{}", hide_cursor, frame, erase_rest_of_screen, show_cursor));
  status_height_ = lines.size();
}

void Terminal::clear_status() {
  if (status_height_ > 0) write(rewind_over_status().append(erase_rest_of_screen));
}

std::string Terminal::rewind_over_status() {
  return status_height_ == 0 ? "" : fmt::format("\r\x1b[{}A", std::exchange(status_height_, 0));
}

void Terminal::write(std::string_view bytes) const {
  while (!bytes.empty()) {
    const ssize_t written = ::write(descriptor_, bytes.data(), bytes.size());
    if (written >= 0) {
      bytes.remove_prefix(static_cast<std::size_t>(written));
    } else if (errno != EINTR) {
      throw Failure("cannot write the output: " + std::generic_category().message(errno));
    }
  }
}

}  // namespace headroom::cli
