!> A series of convex quadratic programs with the same matrices. Each solve starts from the factors
!> and the active set of the last, and so costs O(n**2) for each change of that set.
module thalweg_qp_series
    use thalweg_kinds, only: dp
    use thalweg_options, only: basic_options
    use thalweg_qp_dual_method, only: dual_method
    use thalweg_qp_model, only: qp_model
    use thalweg_qp_optimality, only: optimality_check
    use thalweg_qp_proximal, only: proximal_state, take_proximal_steps
    use thalweg_qp_types, only: qp_options, qp_outcome, quadratic_program
    use thalweg_quadratic, only: allocate_answer, solve_directly, solve_with_constraints, &
        take_matrices, take_symmetric_part, take_vectors, validate
    use thalweg_status, only: is_limit, status_out_of_memory, status_stopped
    implicit none
    private

    type, public :: qp_series
        type(qp_model) :: model
        type(dual_method), allocatable, private :: method
        type(proximal_state), allocatable, private :: proximal
        type(optimality_check), allocatable, private :: check
        !> Holds the last active set, if the last solve was a success.
        type(qp_options), private :: warm
        logical, private :: surveyed = .false., asymmetric = .false.
    contains
        procedure, non_overridable :: solve, solve_model
    end type qp_series

contains

    !> The first call reads the problem's matrices. Later ones read only its vectors.
    subroutine solve(self, problem, options, outcome)
        class(qp_series), intent(inout) :: self
        type(quadratic_program), intent(in) :: problem
        type(basic_options), intent(in) :: options
        type(qp_outcome), intent(out) :: outcome

        if (.not. self%surveyed) call take_matrices(problem, self%model, outcome)
        if (outcome%running()) call take_vectors(problem, self%model, outcome)
        if (outcome%running()) call self%solve_model(problem%gradient, options, outcome)
    end subroutine solve

    !> The same, for an interface that has stored the matrices and the limits in the model.
    subroutine solve_model(self, g, options, outcome)
        class(qp_series), intent(inout) :: self
        real(dp), intent(in) :: g(self%model%hessian%n)
        type(basic_options), intent(in) :: options
        type(qp_outcome), intent(inout) :: outcome
        integer :: stat

        if (.not. self%surveyed) then
            call self%model%constraints%survey_rows(size(self%model%constraints%normals, 2))
            call take_symmetric_part(size(g), self%model%hessian%matrix, outcome)
            self%asymmetric = outcome%asymmetric
        end if
        self%warm%basic_options = options
        call self%model%constraints%survey_bounds()
        call validate(self%model, g, self%warm, outcome)
        if (outcome%running()) call allocate_answer(self%model, outcome)
        if (.not. outcome%running()) return
        self%surveyed = .true.
        outcome%asymmetric = self%asymmetric

        if (allocated(self%warm%sides)) call resume(self, g, outcome)
        if (outcome%running()) call start_afresh(self, g, outcome)
        if (outcome%status == status_out_of_memory) return
        outcome%iterations = self%method%iterations
        allocate (outcome%sides, source=self%method%active%sides, stat=stat)
        if (stat == 0 .and. outcome%succeeded()) then
            allocate (self%warm%sides, source=outcome%sides, stat=stat)
        end if
        if (stat /= 0) call outcome%revise(status_out_of_memory)
    end subroutine solve_model

    !> Only a success or a limit stands. Any other ending is for a fresh start to confirm.
    subroutine resume(self, g, outcome)
        type(qp_series), intent(inout) :: self
        real(dp), intent(in) :: g(self%model%hessian%n)
        type(qp_outcome), intent(inout) :: outcome

        self%method%iterations = 0
        if (allocated(self%model%hessian%shift)) then
            call self%proximal%recentre(self%model, self%warm%sides)
            call take_proximal_steps(self%proximal, self%model, g, self%warm, self%method, &
                self%check, outcome)
        else
            call solve_directly(self%model, g, self%warm, self%method, self%check, outcome)
        end if
        deallocate (self%warm%sides)
        if (outcome%succeeded() .or. is_limit(outcome%status)) return
        if (outcome%status /= status_stopped) call outcome%reopen()
    end subroutine resume

    subroutine start_afresh(self, g, outcome)
        type(qp_series), intent(inout) :: self
        real(dp), intent(in) :: g(self%model%hessian%n)
        type(qp_outcome), intent(inout) :: outcome
        real(dp), allocatable :: factor(:, :)
        integer :: stat
        logical :: definite

        if (allocated(self%method)) deallocate (self%method)
        if (allocated(self%proximal)) deallocate (self%proximal)
        if (allocated(self%check)) deallocate (self%check)
        if (allocated(self%model%hessian%shift)) deallocate (self%model%hessian%shift)
        allocate (self%method, self%proximal, self%check, factor(size(g), size(g)), stat=stat)
        if (stat == 0) call self%check%prepare(size(g), self%model%constraints%rows, stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        call self%model%hessian%factorize(factor, definite)
        call solve_with_constraints(self%model, factor, definite, g, self%warm, self%method, &
            self%proximal, self%check, outcome)
    end subroutine start_afresh

end module thalweg_qp_series
