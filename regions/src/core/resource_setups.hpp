// Connects each resource to what measures it.
#pragma once

#include "regions/src/core/neighbours.hpp"
#include "regions/src/events/listeners.hpp"
#include "resource-manager/src/maxima.hpp"

namespace headroom::detail {

/// The result refers to all arguments but the first.
PerResource<ResourceSetup> resource_setups(const CacheOptions& options, Maxima& maxima, EntryStore& store,
                                           const EventMemory& events, const Neighbour& neighbour);

}  // namespace headroom::detail
