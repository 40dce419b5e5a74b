/** The script that starts Swagger UI, with the parts of it that are changed. */
export const START = `// Every field of the Authorize dialog takes the focus as it appears, so it would open on the last.
const authorizationPopup = (Dialog, { React }) => (props) => {
  React.useLayoutEffect(() => {
    const content = document.querySelector('.modal-ux-content');
    content.scrollTop = 0;
    content.querySelector('input')?.focus();
  }, []);
  return React.createElement(Dialog, props);
};

// A form would ignore the body's example, and make up a value for every field, such as locked=true.
const RequestBody = (Body, { React, Im }) => (props) => {
  const fill = (schema) =>
    schema?.update('properties', (fields) =>
      fields?.map((field, name) => {
        const blank = field.get('type') === 'array' ? Im.List() : '';
        const value = schema.getIn(['examples', 0, name], field.get('enum')?.size === 1 ? field.getIn(['enum', 0]) : blank);
        return field.set('examples', Im.List([value]));
      }),
    );
  const form = ['content', 'application/x-www-form-urlencoded', 'schema'];
  return React.createElement(Body, { ...props, requestBody: props.requestBody.updateIn(form, fill) });
};

// It would also send the fields that are left empty.
const ParameterIncludeEmpty = (Box, { React }) => (props) =>
  React.createElement(Box, { ...props, isIncludedOptions: {} });

SwaggerUIBundle({
  url: new URL('../openapi.json', document.currentScript.src).href,
  dom_id: '#docs',
  validatorUrl: null,
  tryItOutEnabled: true,
  plugins: [() => ({ wrapComponents: { authorizationPopup, RequestBody, ParameterIncludeEmpty } })],
});
`;
