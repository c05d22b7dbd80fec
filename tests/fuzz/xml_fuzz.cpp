// XML gives sound settings, or a mistake with a place. A file that it names is never opened.
#include <sys/inotify.h>
#include <unistd.h>

#include <array>

#include "config/src/config_text.hpp"
#include "config/src/setting.hpp"
#include "tests/fuzz/config_checks.hpp"

namespace headroom::fuzz {
namespace {

/// The file that the seeds name wherever XML can name one.
class Bait {
 public:
  Bait() {
    const std::string& path = file_.holding("<cache/>");
    require(inotify_add_watch(events_, path.c_str(), IN_OPEN) >= 0);
    detail::ConfigText::read(path);
    require(was_opened(), "The watch sees nothing.");
  }

  /// Since the last call.
  bool was_opened() const {
    std::array<char, 4_KiB> events{};
    return read(events_, events.data(), events.size()) > 0;
  }

 private:
  MemoryFile file_{101};
  int events_ = inotify_init1(IN_NONBLOCK);
};

/// Anything else is read as properties, which may rightly name a file.
bool is_xml(std::string_view bytes) {
  try {
    return detail::ConfigText::read(config_file_holding(bytes)).is_xml();
  } catch (const detail::Mistake&) {
    return false;
  }
}

}  // namespace

void check(std::string_view input) {
  static const Bait bait;
  if (!is_xml(input)) return;
  check_config(input);
  require(!bait.was_opened());
}

}  // namespace headroom::fuzz
