// The C API's options, settings and statistics, which go by name so that more can come without a change of layout.
#pragma once

#include <string_view>

#include <headroom/cache.hpp>

namespace headroom::detail::c_api {

// `text` is pairs of the form name=value, with white space between them.
Result<CacheOptions> parse_cache_options(std::string_view text);
Result<RegionOptions> parse_region_options(std::string_view text);
/// Changes nothing unless all of the text can be read.
Result<> apply_settings(Cache& cache, std::string_view text);

Result<double> statistic(const Cache& cache, std::string_view name);
Result<double> statistic(const Region& region, std::string_view name);

}  // namespace headroom::detail::c_api
