// Checks a region's writes, and carries out those that concern only memory. Thread-safe.
#pragma once

#include <span>
#include <vector>

#include "regions/src/write/pending_write.hpp"

namespace headroom::detail {

class Writer {
 public:
  Writer(EntryMap& map, RegionExpiry& expiry, RegionEvictor& evictor, WriteContext& context) noexcept
      : admission_(map, evictor, context), path_{map, expiry, evictor, admission_}, resources_(context.resources) {}
  Writer(const Writer&) = delete;
  Writer& operator=(const Writer&) = delete;

  const WritePath& path() const noexcept { return path_; }

  // These reject a write that can never succeed, before anything is evicted for it.
  /// Returns the traits of the put's entry.
  Result<Traits> check_put(const Step& step) noexcept;
  Result<> check_batch(std::span<const Step> steps) noexcept;
  /// Merges the operations on each key into one step.
  Result<std::vector<Step>> steps_for(std::span<const Operation> batch);
  Traits traits_of(const Step& step) const noexcept;

  // These are for a region without a Backing, and for steps that have passed their check.
  /// `admit_as` says whether the put may pause at a watermark, and whether a refusal counts.
  Result<> put(Step& step, const Traits& traits, Origin admit_as = Origin::caller) noexcept;
  Result<> commit(std::span<Step> steps);
  /// As `EntryMap::drop`. `taken`, unless it is null, receives the old value.
  Result<> drop(std::string_view key, Cause cause, bool keep_key, const Precondition& precondition = {},
                Value* taken = nullptr) noexcept;

  /// As `EntryMap::clear`, and then updates the levels.
  void clear(std::optional<Delivery> delivery) noexcept;

 private:
  Result<> count_if_refused(Result<> linked) const noexcept;

  Admission admission_;
  const WritePath path_;
  Resources& resources_;
};

}  // namespace headroom::detail
