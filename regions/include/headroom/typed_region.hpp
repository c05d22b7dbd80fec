// A Region seen through codecs. Every method is thread-safe.
#pragma once

#include <concepts>
#include <initializer_list>
#include <iterator>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <headroom/codec.hpp>
#include <headroom/error.hpp>
#include <headroom/region.hpp>

namespace headroom {

/// Each method behaves as the Region method of the same name. What a codec throws comes back as `callback_failed`.
template <typename K, typename V>
class TypedRegion {
 public:
  explicit TypedRegion(const Region& region) noexcept : region_(region) {}

  [[nodiscard]] Result<> put(const K& key, const V& value, PutOptions options = {}) const noexcept {
    return with_key(key,
                    [&](std::string_view raw) { return region_.put(raw, view(Codec<V>::encode(value)), options); });
  }
  [[nodiscard]] Result<> create(const K& key, const V& value, PutOptions options = {}) const noexcept {
    return with_key(key,
                    [&](std::string_view raw) { return region_.create(raw, view(Codec<V>::encode(value)), options); });
  }
  [[nodiscard]] Result<> replace(const K& key, const V& value) const noexcept {
    return with_key(key, [&](std::string_view raw) { return region_.replace(raw, view(Codec<V>::encode(value))); });
  }
  template <typename = void>  // So that `replace(key, expected, {})` means an empty value.
  [[nodiscard]] Result<> replace(const K& key, const V& value, PutOptions options) const noexcept {
    return with_key(key,
                    [&](std::string_view raw) { return region_.replace(raw, view(Codec<V>::encode(value)), options); });
  }
  [[nodiscard]] Result<> replace(const K& key, const V& expected, const V& value,
                                 PutOptions options = {}) const noexcept {
    return with_key(key, [&](std::string_view raw) {
      return region_.replace(raw, view(Codec<V>::encode(expected)), view(Codec<V>::encode(value)), options);
    });
  }

  /// A value that cannot be decoded is left as it is, and the codec's error is returned.
  template <std::invocable<std::optional<V>> F>
  [[nodiscard]] Result<> compute(const K& key, F update, PutOptions options = {}) const noexcept {
    return with_key(key, [&](std::string_view raw) -> Result<> {
      std::optional<Error> undecodable;
      const auto update_bytes = [&](std::optional<std::string_view> bytes) -> std::optional<std::string> {
        std::optional<V> current;
        if (bytes) {
          Result<V> decoded = Codec<V>::decode(*bytes);
          if (!decoded) throw tl::bad_expected_access<Error>(undecodable.emplace(decoded.error()));
          current = std::move(*decoded);
        }
        const std::optional<V> next = update(std::move(current));
        if (!next) return std::nullopt;
        return std::string(view(Codec<V>::encode(*next)));
      };
      Result<> outcome = region_.compute(raw, update_bytes, options);
      if (undecodable) return tl::unexpected(*undecodable);
      return outcome;
    });
  }

  [[nodiscard]] Result<V> get(const K& key) const noexcept {
    return with_key(key, [&](std::string_view raw) { return region_.get(raw).and_then(decode); });
  }
  [[nodiscard]] Result<V> get(const K& key, GetOptions options) const noexcept {
    return with_key(key, [&](std::string_view raw) { return region_.get(raw, options).and_then(decode); });
  }
  /// Decodes the value without holding it, and passes it to `visitor`.
  template <std::invocable<V> Visitor>
  [[nodiscard]] Result<> read(const K& key, Visitor&& visitor) const noexcept {  // NOLINT(*-missing-std-forward)
    return with_key(key, [&](std::string_view raw) {
      Result<> decoded;
      const auto visit = [&](std::string_view bytes) {
        decoded = Codec<V>::decode(bytes).map([&](V&& value) { static_cast<void>(visitor(std::move(value))); });
      };
      return region_.read(raw, visit).and_then([&] { return decoded; });
    });
  }
  /// It fails as a whole if any value cannot be decoded.
  [[nodiscard]] Result<std::vector<std::optional<V>>> get_all(std::span<const K> keys,
                                                              SearchOptions options = {}) const noexcept {
    try {
      std::vector<std::string> encoded;
      encoded.reserve(keys.size());
      for (const K& key : keys) encoded.emplace_back(view(Codec<K>::encode(key)));
      return region_.get_all(std::vector<std::string_view>(encoded.begin(), encoded.end()), options)
          .and_then(decode_all);
    } catch (...) {
      return tl::unexpected(detail::error_from_current_exception());
    }
  }
  [[nodiscard]] Result<std::vector<std::optional<V>>> get_all(std::initializer_list<K> keys,
                                                              SearchOptions options = {}) const noexcept {
    return get_all(std::span(keys.begin(), keys.size()), options);
  }
  /// The entry is removed even if its value cannot be decoded.
  [[nodiscard]] Result<V> take(const K& key, TakeOptions options = {}) const noexcept {
    return with_key(key, [&](std::string_view raw) { return region_.take(raw, options).and_then(decode); });
  }
  [[nodiscard]] bool contains(const K& key) const noexcept {
    return with_key(key, [&](std::string_view raw) { return Result<bool>(region_.contains(raw)); }).value_or(false);
  }
  Result<> remove(const K& key) const noexcept {
    return with_key(key, [&](std::string_view raw) { return region_.remove(raw); });
  }
  Result<> invalidate(const K& key) const noexcept {
    return with_key(key, [&](std::string_view raw) { return region_.invalidate(raw); });
  }

  /// For everything that needs no codec: size, clear, statistics, limits.
  [[nodiscard]] const Region& region() const noexcept { return region_; }

 private:
  static std::string_view view(const auto& chars) noexcept { return {std::data(chars), std::size(chars)}; }
  static Result<V> decode(const Value& value) { return Codec<V>::decode(value.view()); }
  static Result<std::vector<std::optional<V>>> decode_all(const std::vector<std::optional<Value>>& values) {
    std::vector<std::optional<V>> all(values.size());
    for (std::size_t i = 0; i < values.size(); ++i) {
      if (!values[i]) continue;
      Result<V> decoded = decode(*values[i]);
      if (!decoded) return tl::unexpected(decoded.error());
      all[i].emplace(std::move(*decoded));
    }
    return all;
  }

  template <typename F>
  static std::invoke_result_t<F, std::string_view> with_key(const K& key, F call) noexcept {
    try {
      return call(view(Codec<K>::encode(key)));
    } catch (...) {
      return tl::unexpected(detail::error_from_current_exception());
    }
  }

  Region region_;
};

}  // namespace headroom
