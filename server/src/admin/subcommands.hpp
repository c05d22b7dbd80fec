// The subcommands of HEADROOM. Each gets the arguments after its own name, and throws Refusal.
#pragma once

#include "server/src/admin/admin.hpp"

namespace headroom::detail::admin {

using Words = std::span<const std::string_view>;

Rows list_regions(Member& member, Words arguments);
Rows describe_region(Member& member, Words arguments);
Rows create_region(Member& member, Words arguments);
Rows alter_region(Member& member, Words arguments);
Rows destroy_region(Member& member, Words arguments);
Rows describe_member(Member& member, Words arguments);
Rows show_metrics(Member& member, Words arguments);

/// By its name alone: a number could stand for another region by the time that it arrives.
InternalRegion region_named(Member& member, std::string_view name);

}  // namespace headroom::detail::admin
