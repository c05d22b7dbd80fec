#include "server/src/admin.hpp"

#include "base/src/errors.hpp"
#include "server/src/words.hpp"

namespace headroom::detail {

Result<Rows> run_admin(Member& member, std::span<const std::string_view> arguments) {
  if (!is_word(arguments[0], "regions")) {
    return fail_with_text(Errc::invalid_argument, "unknown subcommand '" + excerpt(arguments[0]) + "'");
  }
  return member.cache->regions().map([](const std::vector<Region>& regions) {
    Rows rows;
    for (const Region& region : regions) rows.push_back({std::to_string(number_of(region)), region.name()});
    return rows;
  });
}

}  // namespace headroom::detail
