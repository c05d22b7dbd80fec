#include "config/src/xml.hpp"

#include <algorithm>
#include <set>

#include "base/src/utf8.hpp"
#include "config/src/java_properties.hpp"

namespace headroom::detail {
namespace {

constexpr int max_nesting = 64;
constexpr std::size_t max_filled_in = 16_MiB;

}  // namespace

XmlFile::XmlFile(ConfigText file, const ConfigProperties& properties)
    : file_(std::move(file)), properties_(properties) {
  std::string& text = file_.text;
  for (std::size_t at = text.find('\n'); at != std::string::npos; at = text.find('\n', at + 1)) {
    line_ends_.push_back(static_cast<std::ptrdiff_t>(at));
  }
  const pugi::xml_parse_result parsed = document_.load_buffer_inplace(
      text.data(), text.size(), pugi::parse_default | pugi::parse_doctype | pugi::parse_ws_pcdata_single,
      pugi::encoding_utf8);
  if (parsed.status == pugi::status_out_of_memory) throw std::bad_alloc();
  if (!parsed) throw Mistake(where(parsed.offset), "the XML is not well-formed: " + lower_case(parsed.description()));
  check(document_, 0);
  const std::string_view root = document_.document_element().name();
  if (root.ends_with("cache")) prefix_ = root.substr(0, root.find(':') + 1);
}

// NOLINTNEXTLINE(misc-no-recursion): it stops at max_nesting.
void XmlFile::check(pugi::xml_node node, int depth) const {
  if (node.type() == pugi::node_doctype && std::string_view(node.value()).find("<!ENTITY") != std::string_view::npos) {
    throw Mistake(where(node.value()),
                  "entities are never expanded or fetched; write their text in place, or use ${name}");
  }
  if (depth > max_nesting) throw Mistake(where(node.offset_debug()), "elements nest deeper than the limit of 64");
  std::set<std::string_view> names;
  for (const pugi::xml_attribute attribute : node.attributes()) {
    if (names.insert(attribute.name()).second) continue;
    throw Mistake(where(attribute.name()),
                  "the XML is not well-formed: " + in_quotes(attribute.name()) + " is given twice");
  }
  for (const pugi::xml_node child : node.children()) check(child, depth + 1);
}

std::string XmlFile::where(std::ptrdiff_t offset) const {
  return file_.path + ":" + std::to_string(std::ranges::lower_bound(line_ends_, offset) - line_ends_.begin() + 1);
}

std::string_view Element::name() const {
  const std::string_view whole = node_.name();
  return whole.starts_with(file_->prefix_) ? whole.substr(file_->prefix_.size()) : whole;
}

std::string Element::where() const { return file_->where(node_.offset_debug()); }

std::string Element::fill(std::string_view text, const std::string& where) const {
  // The file is UTF-8 by now, but pugixml encodes any number that a character reference gives it.
  if (!is_utf8(text)) throw Mistake(where, "the XML is not well-formed: a reference (&#...;) names no character");
  std::string filled = fill_in(text, file_->properties_, where);
  file_->filled_in_ += filled.size() - std::min(filled.size(), text.size());
  if (file_->filled_in_ > max_filled_in)
    throw Mistake(where, "properties add more than the limit of 16 MiB to the file");
  return filled;
}

Setting Element::text() const {
  text_was_read_ = true;
  std::string whole;
  for (const pugi::xml_node part : node_.children()) {
    if (part.type() == pugi::node_element) throw Mistake(where(), "<" + std::string(name()) + "> takes only text");
    whole += part.value();
  }
  return {std::string(name()), fill(whole, where()), where()};
}

std::optional<Setting> Element::attribute(std::string_view name) {
  asked_attributes_.push_back(name);
  const pugi::xml_attribute found = node_.attribute(std::string(name).c_str());
  if (!found) return std::nullopt;
  const std::string line = file_->where(found.name());
  return Setting{std::string(name), fill(found.value(), line), line};
}

Setting Element::required_attribute(std::string_view name) {
  if (std::optional<Setting> found = attribute(name)) return *found;
  throw Mistake(where(), "<" + std::string(this->name()) + "> needs the attribute " + std::string(name));
}

std::vector<Element> Element::all_children() const {
  std::vector<Element> found;
  for (const pugi::xml_node child : node_.children()) {
    if (child.type() == pugi::node_element) found.emplace_back(*file_, child);
  }
  return found;
}

std::vector<Element> Element::children(std::string_view names) {
  std::ranges::copy(names_in(names), std::back_inserter(asked_children_));
  std::vector<Element> found = all_children();
  std::erase_if(found, [&](const Element& child) { return !is_among(child.name(), names); });
  return found;
}

std::optional<Element> Element::child(std::string_view names) {
  const std::vector<Element> found = children(names);
  if (found.size() > 1)
    throw Mistake(found[1].where(), "<" + std::string(name()) + "> takes only one of: " + std::string(names));
  return found.empty() ? std::nullopt : std::optional(found[0]);
}

Element Element::required_child(std::string_view names) {
  if (std::optional<Element> found = child(names)) return *found;
  const std::vector<Element> others = all_children();
  throw Mistake(where(), "<" + std::string(name()) + "> needs one of: " + std::string(names) +
                             (others.empty() ? "" : suggestion(others[0].name(), names_in(names))));
}

std::vector<Setting> Element::unasked_attributes() const {
  std::vector<Setting> found;
  for (const pugi::xml_attribute given : node_.attributes()) {
    const std::string_view name = given.name();
    const bool is_markup = name.starts_with("xmlns") || name.ends_with("chemaLocation");
    if (is_markup || std::ranges::count(asked_attributes_, name) != 0) continue;
    found.push_back({std::string(name), "", file_->where(given.name())});
  }
  return found;
}

std::vector<Setting> Element::unasked() const {
  std::vector<Setting> found = unasked_attributes();
  for (const Element& child : all_children()) {
    if (std::ranges::count(asked_children_, child.name()) == 0)
      found.push_back({std::string(child.name()), "", child.where()});
  }
  return found;
}

void Element::ignore(CacheConfig& config, std::string_view names, std::string_view reason) {
  for (const Setting& setting : unasked()) {
    if (is_among(setting.name, names)) setting.ignore(config, reason);
  }
  for (Names* asked : {&asked_attributes_, &asked_children_})
    std::ranges::copy(names_in(names), std::back_inserter(*asked));
}

void Element::ignore_other_attributes(CacheConfig& config, std::string_view reason) const {
  for (const Setting& setting : unasked_attributes()) setting.ignore(config, reason);
}

void Element::finish(CacheConfig& config) const {
  const std::string self = "<" + std::string(name()) + ">";
  for (const pugi::xml_node part : node_.children()) {
    if (text_was_read_ || trimmed(part.value()).empty()) continue;
    throw Mistake(where(), self + " takes no text, but has " + in_quotes(trimmed(part.value())));
  }
  Names known = asked_attributes_;
  std::ranges::copy(asked_children_, std::back_inserter(known));
  for (const Setting& setting : unasked()) {
    if (setting.name.find(':') != std::string::npos) {
      setting.ignore(config, "it belongs to an extension");
    } else if (std::ranges::count(known, setting.name) != 0) {
      const bool is_attribute = std::ranges::count(asked_attributes_, setting.name) != 0;
      throw Mistake(setting.where,
                    setting.name + " must be " + (is_attribute ? "an attribute of " : "an element inside ") + self);
    } else {
      throw Mistake(setting.where, self + " has no " + in_quotes(setting.name) + suggestion(setting.name, known));
    }
  }
}

}  // namespace headroom::detail
