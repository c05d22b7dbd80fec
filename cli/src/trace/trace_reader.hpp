// Opens a trace, and reads it in the layout that the user names or that its start shows.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "cli/src/trace/table_reader.hpp"

namespace headroom::cli {

enum class TraceFormat : std::uint8_t { table, twitter, monitor, oracle_general };

class TraceReader {
 public:
  TraceReader(const std::string& path, const TableOptions& table, const NoteSink& note,
              std::optional<TraceFormat> format = std::nullopt);

  /// As `RequestSource::next`.
  [[nodiscard]] std::optional<Request> next() { return source_->next(); }

  [[nodiscard]] const ByteInput& input() const { return input_; }
  [[nodiscard]] TraceFormat format() const { return format_; }

 private:
  ByteInput input_;
  std::optional<LineReader> lines_;
  TraceFormat format_ = TraceFormat::oracle_general;
  std::unique_ptr<RequestSource> source_;
};

}  // namespace headroom::cli
