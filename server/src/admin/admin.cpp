#include "server/src/admin/admin.hpp"

#include <algorithm>
#include <array>
#include <limits>

#include "base/src/errors.hpp"
#include "server/src/admin/subcommands.hpp"
#include "server/src/common/words.hpp"

namespace headroom::detail {

Result<Rows> run_admin(Member& member, std::span<const std::string_view> arguments) {
  struct Subcommand {
    std::string_view name;
    std::size_t least;
    std::size_t most;
    Rows (*run)(Member& member, admin::Words arguments);
  };
  constexpr std::size_t any = std::numeric_limits<std::size_t>::max();
  static constexpr std::array subcommands{
      Subcommand{"member", 0, 0, admin::describe_member}, Subcommand{"metrics", 0, 1, admin::show_metrics},
      Subcommand{"regions", 0, 0, admin::list_regions},   Subcommand{"describe", 1, 1, admin::describe_region},
      Subcommand{"create", 1, any, admin::create_region}, Subcommand{"alter", 3, any, admin::alter_region},
      Subcommand{"destroy", 1, 1, admin::destroy_region},
  };
  const admin::Words rest = arguments.subspan(1);
  for (const Subcommand& subcommand : subcommands) {
    const bool fits = rest.size() >= subcommand.least && rest.size() <= subcommand.most;
    if (fits && is_word(arguments[0], subcommand.name)) return subcommand.run(member, rest);
  }
  return fail_with_text(Errc::invalid_argument,
                        "unknown subcommand or wrong number of arguments for '" + excerpt(arguments[0]) +
                            "'. Headroom has MEMBER, METRICS [region], REGIONS, DESCRIBE region, CREATE region "
                            "[option value ...], ALTER region option value [...] and DESTROY region");
}

}  // namespace headroom::detail
