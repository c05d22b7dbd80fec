#include "server/src/common/databases.hpp"

#include <algorithm>
#include <utility>

#include "server/src/common/numbers_file.hpp"
#include "server/src/common/words.hpp"

namespace headroom::detail {
namespace {

/// 0 for any other name.
std::size_t spare_number_in(std::string_view name) {
  for (std::size_t number = 1; number <= Databases::last_spare; ++number) {
    if (name == Databases::spare_name(number)) return number;
  }
  return 0;
}

}  // namespace

Result<> Databases::open() {
  if (!keeps_numbers()) return {};
  const Result<NamesByNumber> known =
      options_.database_numbers_file.empty() ? NamesByNumber() : read_numbers_file(options_.database_numbers_file);
  if (!known) return Failure(known.error());
  const Lock lock(mutex_);
  for (const auto& [number, name] : *known) assign(name, number);
  return number_new_regions() ? save() : Result<>();
}

std::size_t Databases::number_of(const InternalRegion& region) {
  if (!keeps_numbers()) return region.number();
  const Lock lock(mutex_);
  if (!numbers_.contains(region.name()) && number_new_regions()) save_or_warn();
  const auto found = numbers_.find(region.name());
  return found != numbers_.end() ? found->second : region.number();  // It has none if it was destroyed meanwhile.
}

Result<Region> Databases::named(std::string_view name) {
  Result<Region> found = cache_.region(name);
  if (found || !options_.spare_databases || spare_number_in(name) == 0) return found;
  Result<Region> spare = numbered(spare_number_in(name));
  return spare && spare->name() != name ? found : spare;
}

Result<Region> Databases::numbered(std::size_t number) {
  if (!keeps_numbers()) return cache_.region_numbered(number);
  const Lock lock(mutex_);
  if (!is_in_use(number) && number_new_regions()) save_or_warn();
  if (is_in_use(number)) return cache_.region(names_.at(number));
  if (!options_.spare_databases || number == 0 || number > last_spare)
    return fail(Errc::not_found, "there is no region with the number {}", number);
  Result<Region> spare = cache_.create_region(spare_name(number), *options_.spare_databases);
  if (!spare) return spare;
  assign(spare->name(), number);
  save_or_warn();
  return spare;
}

void Databases::forget(std::string_view name) {
  const Lock lock(mutex_);
  const auto found = numbers_.find(name);
  if (found == numbers_.end() || cache_.region(name)) return;
  if (found->second == 0) return;  // The next new region takes it anyway, and the warning needs this name.
  names_.erase(found->second);
  numbers_.erase(found);
  save_or_warn();
}

bool Databases::is_in_use(std::size_t number) { return names_.contains(number) && cache_.region(names_.at(number)); }

void Databases::assign(const std::string& name, std::size_t number) {
  if (const auto holder = names_.find(number); holder != names_.end()) numbers_.erase(holder->second);
  if (const auto former = numbers_.find(name); former != numbers_.end()) names_.erase(former->second);
  names_[number] = name;
  numbers_[name] = number;
}

bool Databases::number_new_regions() {
  std::vector<Region> regions = cache_.regions().value_or(std::vector<Region>());
  std::erase_if(regions,
                [this](const Region& region) HEADROOM_UNCHECKED_LOCKING { return numbers_.contains(region.name()); });
  std::ranges::sort(regions, {}, [](const Region& region) { return InternalRegion(region).number(); });
  for (const Region& region : regions) {
    const std::size_t number = choose_number(region.name());
    if (number == 0 && names_.contains(0))
      cache_.log(LogLevel::warning,
                 "database 0 is now the region " + region.name() + ", since " + names_.at(0) + " is gone");
    if (const auto named = to_integer(region.name()); named && std::cmp_not_equal(*named, number)) {
      cache_.log(LogLevel::warning, "SELECT " + region.name() +
                                        " now reaches the region of that name, which is database " +
                                        std::to_string(number));
    }
    assign(region.name(), number);
  }
  return !regions.empty();
}

std::size_t Databases::choose_number(const std::string& name) {
  if (const std::size_t spare = spare_number_in(name); options_.spare_databases && spare != 0 && !is_in_use(spare))
    return spare;
  // Clients start in database 0, so that number is not kept for a region that has gone. Nor are others without end.
  if (!is_in_use(0)) return 0;
  const bool has_too_many = names_.size() >= max_numbered_names;
  std::size_t number = !has_too_many && names_.rbegin()->first + 1 == names_.size() ? names_.size() : 1;
  while (has_too_many ? is_in_use(number) : names_.contains(number)) ++number;
  return number;
}

Result<> Databases::save() {
  return options_.database_numbers_file.empty() ? Result<>()
                                                : write_numbers_file(options_.database_numbers_file, names_);
}

void Databases::save_or_warn() {
  if (const Result<> saved = save(); !saved) cache_.log(LogLevel::warning, saved.error().message());
}

}  // namespace headroom::detail
