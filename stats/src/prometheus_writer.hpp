// Writes the Prometheus text format. Not thread-safe.
#pragma once

#include <concepts>
#include <initializer_list>
#include <string>
#include <string_view>
#include <utility>

#include "base/src/errors.hpp"

namespace headroom::detail {

class PrometheusWriter {
 public:
  struct Label {
    std::string_view name;
    std::string_view value;
  };

  /// Appends to `text`, which must have none of the metrics that will be written.
  explicit PrometheusWriter(std::string text = {}) noexcept : text_(std::move(text)) {}

  /// Starts a metric. By Prometheus's convention, counters and only counters end in "_total".
  PrometheusWriter& family(std::string_view name, std::string_view help) {
    name_ = "headroom_" + std::string(name);
    text_ += "# HELP " + name_ + " " + std::string(help) + "\n";
    text_ += "# TYPE " + name_ + (name.ends_with("_total") ? " counter\n" : " gauge\n");
    return *this;
  }

  template <typename Number>
  void sample(Number value, std::initializer_list<Label> labels = {}) {
    text_ += name_;
    for (const Label& label : labels) {
      text_ += &label == labels.begin() ? '{' : ',';
      append(label);
    }
    text_ += labels.size() == 0 ? " " : "} ";
    if constexpr (std::integral<Number>) {
      text_ += std::to_string(value);
    } else {
      text_ += format_number(value);
    }
    text_ += '\n';
  }

  std::string finish() { return std::move(text_); }

 private:
  void append(const Label& label) {
    text_ += label.name;
    text_ += "=\"";
    for (const char c : label.value) {
      if (c == '\\' || c == '"' || c == '\n') text_ += '\\';
      text_ += c == '\n' ? 'n' : c;
    }
    text_ += '"';
  }

  std::string name_;
  std::string text_;
};

}  // namespace headroom::detail
