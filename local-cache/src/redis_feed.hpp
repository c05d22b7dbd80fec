// Hears of changes from every primary.
//
// Each listener tracks by broadcast and redirects to itself. So no other connection has any tracking state to lose
// without a word, and a key is still heard of after its slot has moved to another primary.
#pragma once

#include <memory>

#include "local-cache/src/redis_nodes.hpp"

namespace headroom::detail {

Result<std::unique_ptr<Master::Feed>> open_redis_feed(RedisNodes& nodes, bool changes);

}  // namespace headroom::detail
