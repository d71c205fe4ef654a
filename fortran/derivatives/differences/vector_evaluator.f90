!> One evaluator to anything whose derivatives are taken by differences: an objective, its gradient
!> or residuals, each seen as m functions of n variables.
module thalweg_vector_evaluator
    use thalweg_evaluator, only: evaluator
    use thalweg_kinds, only: all_finite, dp, eps, not_a_number, single_eps
    use thalweg_options, only: solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_problems, only: objective_problem, residual_problem
    use thalweg_text, only: text
    implicit none
    private

    !> Which function of an objective problem is probed.
    logical, parameter, public :: the_value = .false., the_gradient = .true.

    type, extends(evaluator), public :: vector_evaluator
        class(objective_problem), pointer :: objective => null()
        class(residual_problem), pointer :: system => null()
        logical :: of_gradient = .false.
        integer :: m = 0, n = 0
        !> The point under study, and the functions there once `anchored`.
        real(dp), allocatable :: x(:), center(:)
        logical :: anchored = .false.
    contains
        generic :: open => open_objective, open_system
        procedure, non_overridable :: set_base_point, sample, sample_along, magnitude, roundoff, &
            supplied
        procedure, non_overridable, private :: open_objective, open_system
    end type vector_evaluator

contains

    subroutine open_objective(self, problem, of_gradient, x, options, outcome)
        class(vector_evaluator), intent(out) :: self
        class(objective_problem), intent(inout), target :: problem
        logical, intent(in) :: of_gradient
        real(dp), intent(in) :: x(:)
        class(solver_options), intent(in), target :: options
        class(solver_outcome), intent(inout), target :: outcome

        self%objective => problem
        self%of_gradient = of_gradient
        if (of_gradient .and. .not. problem%has_gradient) then
            call outcome%refuse("The problem must supply its gradient.")
        end if
        call self%attach(problem, x, options, outcome)
        call prepare(self, merge(size(x), 1, of_gradient))
    end subroutine open_objective

    subroutine open_system(self, problem, x, options, outcome)
        class(vector_evaluator), intent(out) :: self
        class(residual_problem), intent(inout), target :: problem
        real(dp), intent(in) :: x(:)
        class(solver_options), intent(in), target :: options
        class(solver_outcome), intent(inout), target :: outcome

        self%system => problem
        if (problem%m < 1) call outcome%refuse("m, the number of functions, must be positive.")
        call self%attach(problem, x, options, outcome)
        call prepare(self, problem%m)
    end subroutine open_system

    subroutine prepare(self, m)
        type(vector_evaluator), intent(inout) :: self
        integer, intent(in) :: m
        integer :: stat

        if (.not. self%outcome%running()) return
        self%m = m
        self%n = size(self%outcome%x)
        allocate (self%x(self%n), self%center(m), stat=stat)
        call self%outcome%check_allocation(stat)
        if (stat == 0) self%x(:) = self%outcome%x
    end subroutine prepare

    !> Learn the functions at x, from `known` or else by a call. They must be finite.
    subroutine set_base_point(self, known)
        class(vector_evaluator), intent(inout) :: self
        real(dp), intent(in), optional :: known(:)

        if (self%anchored .or. .not. self%outcome%running()) return
        if (.not. present(known)) then
            call self%sample(self%x, self%center)
        else if (size(known) == self%m) then
            self%center(:) = known
        else
            call self%outcome%refuse("There must be "//trim(text(self%m))//" known values.")
            return
        end if
        self%anchored = .true.
        ! The call may have revealed that the function rounds x.
        call self%bounds%project(self%x)
        if (self%of_gradient) call self%check_start(all_finite(self%center), "The gradient")
        call self%check_start(all_finite(self%center), "The function")
    end subroutine set_base_point

    !> The functions at an projected point, or NaN if the run has ended.
    subroutine sample(self, point, values)
        class(vector_evaluator), intent(inout) :: self
        real(dp), intent(in), contiguous :: point(:)
        real(dp), intent(out), contiguous :: values(:)

        if (self%begin_call(point, for_difference=.true.)) then
            if (associated(self%system)) then
                call self%system%residuals(self%scratch, values)
            else if (self%of_gradient) then
                call self%objective%gradient(self%scratch, values)
            else
                call self%objective%value(self%scratch, values(1))
            end if
            if (self%end_call()) return
        end if
        values = not_a_number
    end subroutine sample

    !> The functions at x with variable j moved to an projected value.
    subroutine sample_along(self, j, moved, values)
        class(vector_evaluator), intent(inout) :: self
        integer, intent(in) :: j
        real(dp), intent(in) :: moved
        real(dp), intent(out), contiguous :: values(:)
        real(dp) :: held

        if (abs(moved) <= huge(moved)) then
            held = self%x(j)
            self%x(j) = moved
            call self%sample(self%x, values)
            self%x(j) = held
        else
            values = not_a_number
        end if
    end subroutine sample_along

    !> What steps in variable j are relative to: its own size or, if larger, its typical one.
    pure real(dp) function magnitude(self, j)
        class(vector_evaluator), intent(in) :: self
        integer, intent(in) :: j

        magnitude = 1
        if (allocated(self%options%typical_x)) magnitude = self%options%typical_x(j)
        magnitude = max(magnitude, abs(self%x(j)))
    end function magnitude

    !> The relative error with which the function holds x.
    pure real(dp) function roundoff(self)
        class(vector_evaluator), intent(in) :: self
        roundoff = merge(single_eps, eps, self%base%single)
    end function roundoff

    !> The m-by-n derivatives at x that the problem itself supplies.
    subroutine supplied(self, derivatives)
        class(vector_evaluator), intent(inout) :: self
        real(dp), intent(out), contiguous, target :: derivatives(:, :)
        real(dp), pointer, contiguous :: row(:)

        derivatives = 0
        if (.not. self%begin_gradient()) return
        self%scratch(:) = self%x
        if (associated(self%system)) then
            call self%system%jacobian(self%scratch, derivatives)
        else if (self%of_gradient) then
            call self%objective%hessian(self%scratch, derivatives)
        else
            row(1:self%n) => derivatives
            call self%objective%gradient(self%scratch, row)
        end if
        if (.not. self%end_call()) derivatives = not_a_number
    end subroutine supplied

end module thalweg_vector_evaluator
