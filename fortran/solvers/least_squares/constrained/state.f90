!> A least-squares run under linear constraints, as a state that can be put aside whenever it needs
!> the caller's function.
module thalweg_constrained_fit_state
    use thalweg_bfgs, only: bfgs_factor
    use thalweg_fit_state, only: fit_point
    use thalweg_jacobian_source, only: jacobian_source
    use thalweg_kinds, only: dp, infinity
    use thalweg_least_squares_types, only: least_squares_options, least_squares_outcome
    use thalweg_linear_rows, only: constraint_report
    use thalweg_options, only: automatic, conventions, conventions_of
    use thalweg_polyhedron, only: polyhedron
    use thalweg_status, only: status_running
    use thalweg_tensor_model, only: tensor_model
    use thalweg_tolerances, only: relative_length
    use thalweg_workspace, only: workspace
    implicit none
    private

    !> What a run waits for: the residuals at trial%x, for the first time or again; or the
    !> Jacobian at point%x.
    integer, parameter, public :: need_start = 1, need_trial = 2, need_jacobian = 3

    !> The models that compete to choose the step: Gauss-Newton's; that with the tensor terms; and
    !> that with a secant estimate of the curvature which large residuals add to the cost.
    integer, parameter, public :: linear = 1, tensor = 2, augmented = 3

    !> With `classical`, the tolerances apply to Euclidean lengths of x and of the residuals, as in
    !> Hanson and Krogh (1992), and so depend on the units of both.
    type, extends(least_squares_options), public :: constrained_fit_options
        !> The most past points that the model interpolates. With none, only Gauss-Newton's
        !> model is used.
        integer :: max_terms = 4
        !> A past point is left out if it is within this relative distance of x, or would raise the
        !> condition number of the interpolation above max_condition.
        real(dp) :: nearness_tolerance = automatic, max_condition = 30
        !> On the length of a full step, whatever the length of x.
        real(dp) :: absolute_step_tolerance = 0
        !> On the relative error with which the model predicted the last length of the residuals.
        real(dp) :: prediction_tolerance = automatic
    end type constrained_fit_options

    type, extends(least_squares_outcome), public :: constrained_fit_outcome
        type(constraint_report) :: constraints
        !> Whether status_step_converged is owed to absolute_step_tolerance.
        logical :: absolute_step = .false.
    end type constrained_fit_outcome

    !> The small part of a run's memory. Reductions are fractions of the cost, and lengths are
    !> scaled.
    type, public :: fit_memory
        integer :: need = need_start
        !> The status to end with, once the Jacobian at the point is known.
        integer :: closing = status_running
        !> How many past points are held.
        integer :: stored = 0
        !> How many steps in a row were tiny on the scale of the start, or were held back by the
        !> trust region and gained next to nothing.
        integer :: linear_steps = 0, stagnation = 0
        !> The model that predicted the last trial best. Choosing so saves 6% of the calls.
        integer :: best_model = tensor
        !> Whether the point is new, and whether the radius has shrunk there.
        logical :: moved = .false., shrunk = .false.
        !> Whether the secant estimate exists, and whether the last step is to update it.
        logical :: has_secant = .false., instructive = .false.
        !> A radius of zero is yet to be chosen. The trial is a full step if the damping is zero.
        real(dp) :: radius = 0, damping = 0
        !> Of the trial: its length, and the reductions that each model and the chosen predict.
        real(dp) :: length = 0, predictions(3) = 0, reduction = 0
        !> Of the undamped linear step: its reduction, its relative length, and the last one's.
        real(dp) :: full_reduction = 0, full_step = infinity, last_full_step = infinity
        !> The largest cosine between the residuals and a column that no constraint accounts for.
        real(dp) :: cosine = 1
    end type fit_memory

    type, extends(fit_memory), public :: resumable_fit
        type(constrained_fit_options), pointer :: options => null()
        type(constrained_fit_outcome), pointer :: outcome => null()
        type(conventions) :: rules
        type(polyhedron) :: region
        !> The driver forms the Jacobians. The run says how, and keeps the scales of differences.
        type(jacobian_source) :: source
        logical :: differenced = .true.
        type(fit_point) :: point, trial
        real(dp), allocatable :: jacobian(:, :)
        !> Points evaluated before, the latest first.
        real(dp), allocatable :: past_x(:, :), past_r(:, :)
        !> The trust region is |scale*step| <= radius. Each scale is at least the column's greatest
        !> norm so far, or a variable would run away as its effect fades (More 1978).
        real(dp), allocatable :: scale(:), peak(:), column_norms(:)
        type(bfgs_factor) :: secant

        ! The rest is formed afresh from the above.
        type(tensor_model) :: model
        !> Whether the Jacobian and the gradient belong to the point.
        logical :: linearized = .false.
        !> The sizes of the variables, as the start and the constraints suggest them.
        real(dp), allocatable :: x_scale(:)
        real(dp), allocatable :: gradient(:), step(:), other(:), z(:), penalty(:)
    contains
        procedure, non_overridable :: prepare, keep_in, remember, relative, noise
    end type resumable_fit

contains

    !> Allocate for m residuals, once the region has been preprocessed.
    subroutine prepare(self, m, options, outcome)
        class(resumable_fit), intent(inout) :: self
        integer, intent(in) :: m
        type(constrained_fit_options), intent(in), target :: options
        type(constrained_fit_outcome), intent(inout), target :: outcome
        integer :: n, terms, stat

        self%options => options
        self%outcome => outcome
        self%rules = conventions_of(options)
        if (options%max_terms < 0) call outcome%refuse("max_terms must not be negative.")
        if (.not. outcome%running()) return
        n = self%region%n
        terms = min(options%max_terms, n)
        ! One past point is kept in any case, to fall back on.
        allocate (self%jacobian(m, n), self%point%x(n), self%point%r(m), self%trial%x(n), &
            self%trial%r(m), self%past_x(n, max(terms, 1)), self%past_r(m, max(terms, 1)), &
            self%scale(n), self%peak(n), self%column_norms(n), self%x_scale(n), self%gradient(n), &
            self%step(n), self%other(n), self%z(n), self%penalty(n), source=0.0_dp, stat=stat)
        if (stat == 0) call self%model%prepare(m, n, terms, stat)
        if (stat == 0) call self%secant%prepare(n, stat)
        call outcome%check_allocation(stat)
        if (stat == 0) self%x_scale(:) = self%region%x_scale
    end subroutine prepare

    !> Write to the workspace, or read from it, all that cannot be formed afresh.
    subroutine keep_in(self, saved)
        class(resumable_fit), intent(inout) :: self
        type(workspace), intent(inout) :: saved

        call saved%keep(self%need)
        call saved%keep(self%closing)
        call saved%keep(self%stored)
        call saved%keep(self%linear_steps)
        call saved%keep(self%stagnation)
        call saved%keep(self%moved)
        call saved%keep(self%shrunk)
        call saved%keep(self%best_model)
        call saved%keep(self%has_secant)
        call saved%keep(self%instructive)
        call saved%keep(self%secant%l)
        call saved%keep(self%secant%y)
        call saved%keep(self%secant%unscaled)
        call saved%keep(self%radius)
        call saved%keep(self%damping)
        call saved%keep(self%length)
        call saved%keep(self%predictions)
        call saved%keep(self%reduction)
        call saved%keep(self%full_reduction)
        call saved%keep(self%full_step)
        call saved%keep(self%last_full_step)
        call saved%keep(self%cosine)
        call saved%keep(self%outcome%iterations)
        call saved%keep(self%outcome%absolute_step)
        call saved%keep(self%source%forward)
        call saved%keep(self%source%level)
        call saved%keep(self%source%typical)
        call saved%keep(self%point%x)
        call saved%keep(self%point%r)
        call saved%keep(self%jacobian)
        call saved%keep(self%past_x)
        call saved%keep(self%past_r)
        call saved%keep(self%scale)
        call saved%keep(self%peak)
        call saved%keep(self%column_norms)
    end subroutine keep_in

    !> Add the trial to the past points.
    pure subroutine remember(self)
        class(resumable_fit), intent(inout) :: self
        integer :: k

        self%stored = min(self%stored + 1, size(self%past_x, 2))
        do k = self%stored, 2, -1
            self%past_x(:, k) = self%past_x(:, k - 1)
            self%past_r(:, k) = self%past_r(:, k - 1)
        end do
        self%past_x(:, 1) = self%trial%x
        self%past_r(:, 1) = self%trial%r
    end subroutine remember

    !> The relative length of a step from the point.
    pure real(dp) function relative(self, step)
        class(resumable_fit), intent(in) :: self
        real(dp), intent(in), contiguous :: step(:)

        if (allocated(self%source%scale)) then
            relative = maxval(abs(step)/self%source%scale)
        else if (allocated(self%options%typical_x)) then
            relative = relative_length(step, self%point%x, self%options%typical_x)
        else
            relative = relative_length(step, self%point%x, self%source%typical)
        end if
    end function relative

    !> The error to expect in the cost, as a fraction of it.
    pure real(dp) function noise(self)
        class(resumable_fit), intent(in) :: self

        noise = self%source%residual_noise()/max(sqrt(2*self%point%cost), tiny(noise))
        noise = 2*min(noise, 1.0_dp)*(1 + min(noise, 1.0_dp))
        noise = max(noise, self%source%cost_noise/max(self%point%cost, tiny(noise)))
    end function noise

end module thalweg_constrained_fit_state
