// Properties, written out again with escapes, parse to themselves. They give sound settings, or a mistake with a place.
#include <algorithm>

#include "config/src/java_properties.hpp"
#include "tests/fuzz/config_checks.hpp"

namespace headroom::fuzz {
namespace {

using detail::Setting;

/// As Java's Properties.store would, but with \uXXXX for every ASCII character.
std::string escaped(std::string_view text) {
  constexpr std::string_view digits = "0123456789abcdef";
  std::string written;
  for (const char c : text) {
    const std::size_t byte = static_cast<unsigned char>(c);
    if (byte < 0x80) {
      written.append({'\\', 'u', '0', '0', digits[byte / 16], digits[byte % 16]});
    } else {
      written += c == '\xC2' ? "\\\xC2" : std::string(1, c);  // It may start a no-break space, which is a blank.
    }
  }
  return written;
}

void check_round_trip(const std::vector<Setting>& settings) {
  // The blanks at the end of a line are trimmed even if they are escaped, so each value gets a full stop.
  std::string text;
  for (const Setting& setting : settings) text += escaped(setting.name) + "=" + escaped(setting.value) + ".\n";
  const auto is_same = [](const Setting& first, const Setting& again) {
    return again.name == first.name && again.value == first.value + ".";
  };
  require(std::ranges::equal(settings, detail::parse_properties({"again", text}), is_same), text);
}

/// None if the bytes are a mistake.
std::vector<Setting> settings_in(std::string_view bytes) {
  try {
    return detail::parse_properties(detail::ConfigText::read(config_file_holding(bytes)));
  } catch (const detail::Mistake&) {
    return {};
  }
}

}  // namespace

void check(std::string_view input) {
  const std::vector<Setting> settings = settings_in(input);
  check_round_trip(settings);
  // That setting would have read_config open whichever file the input names.
  const auto names_a_file = [](const Setting& setting) { return setting.name.ends_with("cache-xml-file"); };
  if (std::ranges::none_of(settings, names_a_file)) check_config(input);
}

}  // namespace headroom::fuzz
