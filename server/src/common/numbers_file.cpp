#include "server/src/common/numbers_file.hpp"

#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <fstream>
#include <memory>
#include <set>
#include <system_error>

#include "server/src/common/words.hpp"

namespace headroom::detail {
namespace {

constexpr std::string_view numbers_title = "Headroom database numbers, format 1";

std::string escaped(std::string_view name) {
  constexpr std::string_view digits = "0123456789ABCDEF";
  std::string text;
  for (const char c : name) {
    const auto byte = static_cast<unsigned char>(c);
    text += byte < 0x20 || c == '%' ? std::string{'%', digits[byte / 16], digits[byte % 16]} : std::string{c};
  }
  return text;
}

/// Empty if it is malformed.
std::string unescaped(std::string_view text) {
  std::string name;
  for (; !text.empty(); text.remove_prefix(text[0] == '%' ? 3 : 1)) {
    auto byte = static_cast<unsigned char>(text[0]);
    if (text[0] == '%' &&
        (text.size() < 3 || std::from_chars(&text[1], text.data() + 3, byte, 16).ptr != text.data() + 3))
      return "";
    name += static_cast<char>(byte);
  }
  return name;
}

}  // namespace

Result<NamesByNumber> read_numbers_file(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  if (!file && errno == ENOENT) return NamesByNumber();
  if (!file)
    return fail_with_text(Errc::system_error, "cannot read " + path + ": " + std::generic_category().message(errno));
  std::size_t line_number = 0;
  const auto refuse = [&](std::string_view why) {
    return fail_with_text(Errc::invalid_argument, path + ":" + std::to_string(line_number) + ": " + std::string(why) +
                                                      "; mend the file, or remove it to number the regions afresh");
  };
  NamesByNumber names;
  std::set<std::string> seen;
  for (std::string line; std::getline(file, line) || line_number == 0;) {
    if (line.ends_with('\r')) line.pop_back();
    if (++line_number == 1) {
      if (line.starts_with("\xef\xbb\xbf")) line.erase(0, 3);
      if (line != numbers_title)
        return refuse("it does not start with \"" + std::string(numbers_title) + "\" in UTF-8");
    } else if (!line.empty()) {
      const std::size_t space = std::min(line.find(' '), line.size() - 1);
      const std::int64_t number = to_integer(std::string_view(line).substr(0, space)).value_or(-1);
      const std::string name = unescaped(std::string_view(line).substr(space + 1));
      if (number < 0 || name.empty()) return refuse("a line is a number, a space and a region's name");
      if (!names.emplace(number, name).second || !seen.insert(name).second)
        return refuse("its number or its name is there twice");
    }
  }
  return names;
}

Result<> write_numbers_file(const std::string& path, const NamesByNumber& names) {
  std::string text = std::string(numbers_title) + "\n";
  for (const auto& [number, name] : names) text += std::to_string(number) + " " + escaped(name) + "\n";
  const std::string partial = path + ".partial";
  const auto close = [](std::FILE* opened) { std::fclose(opened); };
  const std::unique_ptr<std::FILE, decltype(close)> file(std::fopen(partial.c_str(), "we"), close);
  if (file && std::fwrite(text.data(), text.size(), 1, file.get()) == 1 && std::fflush(file.get()) == 0 &&
      fsync(fileno(file.get())) == 0 && std::rename(partial.c_str(), path.c_str()) == 0) {
    return {};
  }
  return fail_with_text(Errc::system_error,
                        "cannot keep the database numbers in " + path + ": " + std::generic_category().message(errno));
}

}  // namespace headroom::detail
